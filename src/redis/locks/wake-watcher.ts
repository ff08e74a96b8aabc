import { PrimaryConnection } from '../connection/primary-connection.js';
import type { Topology } from '../connection/topology.js';
import type { RedisQueueError } from '../errors.js';
import { LONGEST_BLOCK } from '../session/watcher.js';

/** The reply to BZMPOP. */
type Popped = [key: Buffer, members: [ticket: Buffer, score: Buffer][]] | null;

/** Blocks on the key in which other handles name this handle's tickets, when those have moved up in their line. */
export class WakeWatcher {
  readonly #connection: PrimaryConnection;
  readonly #command: string[];
  readonly #onNews: (news: string[] | RedisQueueError) => void;
  #watching = false;

  /** `onNews` is called once after `watch`, with the tickets or with why they could not be read. */
  constructor(topology: Topology, key: string, onNews: (news: string[] | RedisQueueError) => void) {
    this.#connection = new PrimaryConnection(topology, key);
    this.#command = ['BZMPOP', `${LONGEST_BLOCK / 1000}`, '1', key, 'MIN', 'COUNT', '1000'];
    this.#onNews = onNews;
  }

  async watch(): Promise<void> {
    if (this.#watching) return;
    this.#watching = true;
    const news = await this.#block().catch((failure: RedisQueueError) => failure);
    this.#watching = false;
    this.#onNews(news);
  }

  close(): void {
    this.#connection.close();
  }

  async #block(): Promise<string[]> {
    if (!this.#connection.connected) await this.#connection.connect();
    const popped = (await this.#connection.send(this.#command, LONGEST_BLOCK)) as Popped;
    return popped?.[1].map(([ticket]) => `${ticket}`) ?? [];
  }
}
