import { Buffer } from 'node:buffer';
import { isIP } from 'node:net';
import { realTime } from '../../host/index.js';
import { Alarm } from '../../util/alarm.js';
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
  /** The call in progress, if there is one. It has until `due` to be answered. */
  #call: { reject(reason: Error): void; patience: number; due: number } | undefined;
  readonly #alarm = new Alarm(() => this.#checkSilence(), { keepsAlive: false });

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
    this.#alarm.clear();
    this.#call?.reject(reason);
    try {
      this.#client.destroy();
    } catch {
      // Some versions throw if the client has closed by itself.
    }
    this.#socket.abort();
    this.onClose?.(reason);
  }

  async #limit(work: () => Promise<unknown>, patience: number): Promise<unknown> {
    if (this.closed) throw this.#reason;
    try {
      return await new Promise((resolve, reject) => {
        this.#call = { reject, patience, due: realTime() + patience };
        this.#alarm.ringWithin(patience);
        work().then(resolve, reject);
      });
    } finally {
      this.#call = undefined;
    }
  }

  #checkSilence(): void {
    if (this.#call === undefined) return;
    const left = this.#call.due - realTime();
    if (left > 0) this.#alarm.ringWithin(left);
    else this.close(new SilenceError(`no answer in ${this.#call.patience} ms`));
  }
}
