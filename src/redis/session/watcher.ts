import { PrimaryConnection } from '../connection/primary-connection.js';
import type { Topology } from '../connection/topology.js';
import type { RedisQueueError } from '../errors.js';

/** A blocked read ends after this long, so that a connection which died in silence is noticed. */
export const LONGEST_BLOCK = 30_000;

/** Blocks on the queue's signal stream for all of a handle's waiters. It takes nothing, so leaving it loses nothing. */
export class SignalWatcher {
  readonly #connection: PrimaryConnection;
  readonly #key: string;
  readonly #onNews: (failure?: RedisQueueError) => void;
  #seen = '0-0';
  #watching = false;

  /** `onNews` is called once after `watch`, when the queue may have changed. */
  constructor(topology: Topology, key: string, onNews: (failure?: RedisQueueError) => void) {
    this.#connection = new PrimaryConnection(topology, key);
    this.#key = key;
    this.#onNews = onNews;
  }

  /** Waits for a signal after `seen`. */
  watch(seen: string): void {
    this.#seen = seen;
    if (this.#watching) return;
    this.#watching = true;
    const end = (failure?: RedisQueueError) => {
      this.#watching = false;
      this.#onNews(failure);
    };
    this.#block().then(() => end(), end);
  }

  close(): void {
    this.#connection.close();
  }

  async #block(): Promise<void> {
    if (!this.#connection.connected) await this.#connection.connect();
    for (;;) {
      const command = ['XREAD', 'BLOCK', `${LONGEST_BLOCK}`, 'STREAMS', this.#key, this.#seen];
      const reply = (await this.#connection.send(command, LONGEST_BLOCK)) as [[Buffer, [Buffer][]]] | null;
      // The handle may have learnt of this signal meanwhile, from an exchange of its own.
      if (reply?.[0][1].at(-1)?.[0].toString() !== this.#seen) return;
    }
  }
}
