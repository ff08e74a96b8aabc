import { Buffer } from 'node:buffer';
import { setTimeout as delay } from 'node:timers/promises';
import { explain, type RedisQueueError } from './errors.js';
import type { Client, Command, Server } from './server.js';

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
  #connected = false;
  #failures = 0;
  #silence = SILENCE;
  #interrupt: ((error: unknown) => void) | undefined;
  #closed = false;

  /** `key` is any key of the queue, by which a cluster finds the node. */
  constructor(server: Server, key: string) {
    this.#server = server;
    this.#key = key;
  }

  get connected(): boolean {
    return this.#connected;
  }

  /** Makes one attempt to connect, after a delay that grows with each failure. */
  async connect(): Promise<void> {
    if (this.#failures > 0) {
      const longest = Math.min(FIRST_DELAY * 2 ** (this.#failures - 1), LONGEST_DELAY);
      await delay(longest * (0.5 + Math.random() / 2), undefined, { ref: false });
    }
    if (this.#closed) throw explain(new Error('the queue was closed'), this.#server.label);
    const client = this.#server.createClient(this.#client);
    this.#client = client;
    const onError = (error: Error) => client === this.#client && this.#drop(error);
    client.on('error', onError);
    client.on('node-error', onError);
    client.unref?.();
    await this.#limit(client.connect(), 0);
    this.#connected = true;
  }

  /** Sends a command that the server may take `blocks` milliseconds to answer. */
  async send(command: Command, blocks = 0): Promise<unknown> {
    const client = this.#client as Client;
    const reply = await this.#limit(
      client.masters ? this.#sendToCluster(client, command) : client.sendCommand(command, COMMAND_OPTIONS),
      blocks,
    );
    this.failure = undefined;
    this.#failures = 0;
    this.#silence = SILENCE;
    return reply;
  }

  close(): void {
    this.#closed = true;
    this.#drop(new Error('the queue was closed'));
  }

  #sendToCluster(cluster: Client, command: Command): Promise<unknown> {
    // A cluster has no `unref`, and connects to a node only once it has a command for it.
    const unref = () => {
      for (const node of cluster.masters ?? []) node.client?.unref?.();
    };
    setImmediate(unref);
    return cluster.sendCommand(this.#key, false, command, COMMAND_OPTIONS).finally(unref);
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
      if (replied(error, 'MOVED') && this.#server.noteCluster()) this.#failures = 0;
      throw this.failure;
    } finally {
      clearTimeout(timer);
      this.#interrupt = undefined;
    }
  }

  /** Whether the last failure only showed the way to the right node. */
  get redirected(): boolean {
    return this.failure !== undefined && this.#failures === 0;
  }

  #drop(error: unknown): void {
    this.#connected = false;
    this.#interrupt?.(error);
    try {
      this.#client?.destroy();
    } catch {
      // Some versions throw if the client has closed by itself.
    }
  }
}

/** Whether `error` is the server's reply with that code. */
export function replied(error: unknown, code: string): boolean {
  return error instanceof Error && error.message.startsWith(`${code} `);
}
