import { Buffer } from 'node:buffer';
import { setMaxListeners } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { explain, type RedisQueueError } from './errors.js';
import type { Client, Command, Server, Slots } from './server.js';

/** How long a server may be silent before its connection counts as lost. It doubles while that keeps happening. */
const SILENCE = 5000;
const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;
/** Strings come as bytes (36 is RESP's `$`), and the limit on time is ours. */
const COMMAND_OPTIONS = { typeMapping: { 36: Buffer }, timeout: undefined, abortSignal: undefined };

/**
 * One connection, for one command at a time. After any failure it takes a new client, and never lets the old one
 * reconnect: only the caller knows what is safe to send again. It does not keep Node alive.
 */
export class Link {
  /** Why the last attempt failed, until a command succeeds. */
  failure: RedisQueueError | undefined;
  readonly #server: Server;
  readonly #key: string;
  #client: Client | undefined;
  /** Before version 6.4, destroying a client spares a socket that is still opening. */
  #sockets: AbortController | undefined;
  #connected = false;
  #failures = 0;
  #silence = SILENCE;
  #interrupt: ((error: unknown) => void) | undefined;
  #moved = false;
  #closed = false;

  /** `key` is any key of the queue, by which a cluster finds the node. */
  constructor(server: Server, key: string) {
    this.#server = server;
    this.#key = key;
  }

  get connected(): boolean {
    return this.#connected;
  }

  /** Whether the last failure only showed the way to the right node. */
  get redirected(): boolean {
    return this.failure !== undefined && this.#failures === 0;
  }

  /** Makes one attempt to connect, after a delay that grows with each failure. */
  async connect(): Promise<void> {
    if (this.#failures > 0) {
      const longest = Math.min(FIRST_DELAY * 2 ** (this.#failures - 1), LONGEST_DELAY);
      await delay(longest * (0.5 + Math.random() / 2), undefined, { ref: false });
    }
    if (this.#closed) throw explain(new Error('the queue was closed'), this.#server.label);
    this.#sockets = new AbortController();
    // Each of a cluster's sockets listens.
    setMaxListeners(0, this.#sockets.signal);
    this.#client = this.#server.createClient(this.#sockets.signal);
    await this.#limit(this.#open(this.#client), 0);
    await this.#limit(this.#survey(), 0);
    this.#connected = true;
  }

  /** Sends a command that the server may take `blocks` milliseconds to answer. */
  async send(command: Command, blocks = 0): Promise<unknown> {
    const reply = await this.#limit(this.#dispatch(command), blocks);
    this.failure = undefined;
    this.#failures = 0;
    this.#silence = SILENCE;
    return reply;
  }

  close(): void {
    this.#closed = true;
    this.#drop(new Error('the queue was closed'));
  }

  #open(client: Client): Promise<unknown> {
    // While a cluster looks for a node that answers, each one that does not is an error, but not yet a failure.
    let searching = client.masters !== undefined;
    let reason: Error | undefined;
    const onError = (error: Error) => {
      if (searching) reason = error;
      else if (client === this.#client) this.#drop(error);
    };
    client.on('error', onError);
    client.on('node-error', onError);
    client.unref?.();
    return client.connect().then(
      () => (searching = false),
      (error) => Promise.reject(reason ?? error),
    );
  }

  /** A server that is no cluster answers with an error. Any other trouble shows again in the next command. */
  async #survey(): Promise<void> {
    if (this.#server.noteNodes === undefined) return;
    const slots = await this.#dispatch(['CLUSTER', 'SLOTS']).catch(() => undefined);
    if (Array.isArray(slots)) this.#server.noteNodes(slots as Slots);
  }

  #dispatch(command: Command): Promise<unknown> {
    const client = this.#client as Client;
    if (client.masters === undefined) return client.sendCommand(command, COMMAND_OPTIONS);
    // A cluster has no `unref`, and connects to a node only once it has a command for it.
    const unref = () => {
      for (const node of client.masters ?? []) node.client?.unref?.();
    };
    setImmediate(unref);
    return client.sendCommand(this.#key, false, command, COMMAND_OPTIONS).finally(unref);
  }

  async #limit(work: Promise<unknown>, blocks: number): Promise<unknown> {
    const timer = setTimeout(() => {
      this.#drop(new Error(`no answer in ${this.#silence} ms`));
      this.#silence = Math.min(this.#silence * 2, SILENCE * 64);
    }, blocks + this.#silence).unref();
    try {
      return await new Promise((resolve, reject) => {
        this.#interrupt = reject;
        work.then(resolve, reject);
      });
    } catch (error) {
      if (replied(error, 'NOSCRIPT')) throw error;
      this.#drop(error);
      this.#failures++;
      this.failure = explain(error, this.#server.label);
      if (replied(error, 'MOVED') && this.#mayRedirect()) this.#failures = 0;
      throw this.failure;
    } finally {
      clearTimeout(timer);
      this.#interrupt = undefined;
    }
  }

  /** Only once, since the next client knows the cluster and follows its slots by itself. */
  #mayRedirect(): boolean {
    const first = !this.#moved;
    this.#moved = true;
    return first && this.#server.noteNodes !== undefined;
  }

  #drop(error: unknown): void {
    this.#connected = false;
    this.#interrupt?.(error);
    try {
      this.#client?.destroy();
    } catch {
      // Some versions throw if the client has closed by itself.
    }
    this.#sockets?.abort();
  }
}

/** Whether `error` is the server's reply with that code. */
export function replied(error: unknown, code: string): boolean {
  return error instanceof Error && error.message.startsWith(`${code} `);
}
