import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { unpack } from '../errors.js';
import { threadFlags } from '../flags.js';
import type { Job } from '../job.js';
import { isFlat } from '../letter.js';
import { type Crash, collect, type Outcome, unreadable } from '../outcome.js';
import { type Employer, PoolWorker } from './worker.js';

/** A worker thread, which gets its jobs through a port of their own. */
export class PoolThread extends PoolWorker {
  readonly #port: MessagePort;
  /** The worker's end, until it has been sent. */
  #farEnd: MessagePort | null;

  /** The caller may change its arguments once `submit` returns, so a job that has to wait takes a copy. */
  static prepare(job: Job, startsNow: boolean): unknown {
    return startsNow || isFlat(job[2].value) ? job : structuredClone(job);
  }

  constructor(employer: Employer) {
    super({ runtime: 'worker_threads', name: 'serveThread', ...threadFlags() }, employer);
    ({ port1: this.#port, port2: this.#farEnd } = new MessageChannel());
    this.#port.on('message', (message) => this.#receive(message));
    this.#port.on('messageerror', (error) => this.finish(unreadable(error))).unref();
  }

  override end(): Promise<void> {
    this.#port.close();
    return super.end();
  }

  protected send(job: unknown, first: boolean): void {
    this.#port.postMessage(job);
    if (first) this.serve(this.#farEnd, { transferList: this.#farEnd === null ? [] : [this.#farEnd] });
    this.#farEnd = null;
  }

  protected rest(): void {
    this.#port.postMessage(null);
  }

  /** What the thread posted as it died may be yet to be read. */
  protected override lose(error: unknown): void {
    const message = collect(this.#port);
    super.lose(message !== undefined && 'crashed' in message ? unpack((message as Crash).error) : error);
  }

  #receive(message: Outcome | Crash): void {
    if ('crashed' in message) super.lose(unpack(message.error));
    else this.finish(message);
  }
}
