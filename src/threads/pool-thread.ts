import { MessageChannel } from 'node:worker_threads';
import { threadFlags } from './flags.js';
import type { Job } from './job.js';
import { isFlat } from './letter.js';
import { collect, type Outcome } from './outcome.js';
import { type OnLoss, PoolWorker } from './pool-worker.js';

/** A worker thread, with a side port for the outcomes that tinypool cannot be trusted with. */
export class PoolThread extends PoolWorker {
  readonly #channel = new MessageChannel();
  #connected = false;

  /** The caller may change its arguments once `submit` returns, so a job that has to wait takes a copy. */
  static prepare(job: Job, startsNow: boolean): unknown {
    return startsNow || isFlat(job[2].value) ? job : structuredClone(job);
  }

  constructor(onLoss: OnLoss) {
    super({ runtime: 'worker_threads', name: 'inThread', ...threadFlags() }, onLoss);
  }

  run(job: unknown): Promise<unknown> {
    if (this.#connected) return this.pool.run(job);
    const port = this.#channel.port2;
    return this.pool.run({ job, port }, { transferList: [port] }).then((reply) => {
      this.#connected = true;
      return reply;
    });
  }

  read(reply: unknown): Outcome {
    return (reply ?? collect(this.#channel.port1)) as Outcome;
  }

  override lastWords(): Outcome | undefined {
    return collect(this.#channel.port1);
  }

  override end(): Promise<void> {
    this.#channel.port1.close();
    return super.end();
  }
}
