import { Buffer } from 'node:buffer';
import { isIP } from 'node:net';
import { attempt } from '../../core/scope/nested.js';
import { neutral } from '../../host/node/context.js';
import { clearTimeout, setTimeout } from '../../host/node/timers.js';
import { replied } from '../errors.js';
import type { ClientSettings, CreateClient, RedisClient, RedisCommand } from './client.js';

/**
 * One shape of reply whatever the user's client speaks, none of the features that need the other protocol, no timer
 * that would keep Node alive, and keys exactly as we send them.
 */
const PLAIN = {
  RESP: 2,
  maintNotifications: 'disabled',
  clientSideCache: undefined,
  emitInvalidate: false,
  pingInterval: undefined,
  keyPrefix: undefined,
};
/** Strings come as bytes (36 is RESP's `$`), and the limit on time is ours. */
const COMMAND_OPTIONS = { typeMapping: { 36: Buffer }, timeout: undefined, abortSignal: undefined };

/** A server sent nothing for too long. */
export class SilenceError extends Error {}

/**
 * One socket to one server, for one command at a time. It never reconnects, since only its caller knows what is safe to
 * send again. It does not keep Node alive.
 */
export class NodeConnection {
  /** Called once, when it closes for any reason. */
  onClose: ((reason: Error) => void) | undefined;
  readonly #client: RedisClient;
  /** Before version 6.4, destroying a client spares a socket that is still opening. */
  readonly #socket = new AbortController();
  #reason: Error | undefined;
  /** Rejects the call in progress, if there is one. */
  #interrupt: ((reason: Error) => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #patience = 0;

  constructor(createClient: CreateClient, settings: ClientSettings) {
    const { host, tls } = settings.socket ?? {};
    // Node sends no server name by itself, and hosts that share an address need it.
    const name = tls && host !== undefined && !isIP(host) ? { servername: host } : {};
    const socket = { ...name, ...settings.socket, signal: this.#socket.signal };
    this.#client = createClient({ ...settings, ...PLAIN, socket });
    this.#client.on('error', (error) => this.close(error));
    this.#client.unref();
  }

  get closed(): boolean {
    return this.#reason !== undefined;
  }

  /** Like the other calls, it closes the connection if the server is silent for `patience` milliseconds. */
  async open(patience: number): Promise<void> {
    await this.#limit(() => this.#client.connect(), patience);
    // A server that wants a password says so only to a short command. On a long one it hangs up.
    await this.send(['PING'], patience).catch((error) =>
      replied(error, 'NOPERM') ? undefined : Promise.reject(error),
    );
  }

  send(command: RedisCommand, patience: number): Promise<unknown> {
    return this.#limit(() => this.#client.sendCommand(command, COMMAND_OPTIONS), patience);
  }

  async subscribe(channel: string, listener: (message: string) => void, patience: number): Promise<void> {
    await this.#limit(() => this.#client.subscribe(channel, listener), patience);
  }

  /** A call in progress, and any later one, throws `reason`. */
  close(reason = new Error('the connection was closed')): void {
    if (this.closed) return;
    this.#reason = reason;
    clearTimeout(this.#timer);
    this.#interrupt?.(reason);
    try {
      this.#client.destroy();
    } catch {
      // Some versions throw if the client has closed by itself.
    }
    this.#socket.abort();
    this.onClose?.(reason);
  }

  #limit(work: () => Promise<unknown>, patience: number): Promise<unknown> {
    if (this.closed) return Promise.reject(this.#reason);
    this.#startTimer(patience);
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      const end = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        this.#interrupt = undefined;
        settle(outcome);
      };
      attempt(work).then(end(resolve), end(reject));
    });
  }

  /** One timer serves all the commands, since making one for each is slow. It has no effect between two commands. */
  #startTimer(patience: number): void {
    if (this.#timer !== undefined && patience === this.#patience) {
      this.#timer.refresh();
      return;
    }
    clearTimeout(this.#timer);
    this.#patience = patience;
    const onSilence = (): void => this.#interrupt && this.close(new SilenceError(`no answer in ${patience} ms`));
    this.#timer = neutral.runInAsyncScope(() => setTimeout(onSilence, patience).unref());
  }
}
