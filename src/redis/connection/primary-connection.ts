import { setTimeout as delay } from 'node:timers/promises';
import { explain, type RedisQueueError, replied } from '../errors.js';
import type { ClientSettings, RedisCommand } from './client.js';
import { NodeConnection, SilenceError } from './node-connection.js';
import type { Topology } from './topology.js';

/** How long a server may be silent before its connection counts as lost. It doubles while that keeps happening. */
const PATIENCE = 5000;
const FIRST_DELAY = 25;
const LONGEST_DELAY = 1000;

/**
 * A connection to whichever server takes the queue's writes, for one command at a time. Any failure drops it, and
 * `connect` then looks for that server again. All its errors are a `RedisQueueError`, except NOSCRIPT.
 */
export class PrimaryConnection {
  /** Why the last attempt failed, until a command succeeds. */
  failure: RedisQueueError | undefined;
  readonly #topology: Topology;
  readonly #key: string;
  #primary: NodeConnection | undefined;
  /** The primary, and those that were opened to find it. */
  #opened: NodeConnection[] = [];
  #failures = 0;
  #patience = PATIENCE;
  #closed = false;

  /** `key` is any key of the queue, by which a cluster finds the node. */
  constructor(topology: Topology, key: string) {
    this.#topology = topology;
    this.#key = key;
  }

  get connected(): boolean {
    return this.#primary?.closed === false;
  }

  /** Makes one attempt to connect, after a delay that grows with each failure. */
  async connect(): Promise<void> {
    this.#drop();
    if (this.#failures > 0) {
      const longest = Math.min(FIRST_DELAY * 2 ** (this.#failures - 1), LONGEST_DELAY);
      await delay(longest * (0.5 + Math.random() / 2), undefined, { ref: false });
    }
    try {
      this.#primary = await this.#topology.findPrimary({ key: this.#key, patience: this.#patience, dial: this.#dial });
    } catch (error) {
      throw this.#fail(error);
    }
  }

  /** Sends a command that the server may take `blocks` milliseconds to answer. */
  async send(command: RedisCommand, blocks = 0): Promise<unknown> {
    try {
      const reply = await (this.#primary as NodeConnection).send(command, blocks + this.#patience);
      this.failure = undefined;
      this.#failures = 0;
      this.#patience = PATIENCE;
      return reply;
    } catch (error) {
      throw replied(error, 'NOSCRIPT') ? error : this.#fail(error);
    }
  }

  close(): void {
    this.#closed = true;
    this.#drop();
  }

  readonly #dial = async (settings: ClientSettings, patience = this.#patience): Promise<NodeConnection> => {
    if (this.#closed) throw new Error('the queue was closed');
    const connection = new NodeConnection(this.#topology.createClient, settings);
    this.#opened.push(connection);
    await connection.open(patience);
    return connection;
  };

  #fail(error: unknown): RedisQueueError {
    this.#drop();
    this.#failures++;
    if (error instanceof SilenceError) this.#patience = Math.min(this.#patience * 2, PATIENCE * 64);
    this.failure = explain(error, this.#topology.label);
    return this.failure;
  }

  #drop(): void {
    for (const connection of this.#opened) connection.close();
    this.#opened = [];
  }
}
