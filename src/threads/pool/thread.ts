import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { workerFile } from '../../host/node/worker-file.js';
import { isFlat } from '../messages/envelope.js';
import { unpack } from '../messages/errors.js';
import { threadFlags } from '../messages/flags.js';
import type { Job } from '../messages/job.js';
import { type Crash, collect, type RemoteOutcome, unreadable } from '../messages/outcome.js';
import { exitError, type PoolWorker, type WorkerListener } from './worker.js';

function isCloneable(primitive: unknown): boolean {
  return typeof primitive !== 'function' && typeof primitive !== 'symbol';
}

/** A worker thread. Its jobs come through a port of their own, which leaves `parentPort` to the user's code. */
export class PoolThread implements PoolWorker {
  readonly #thread: Worker;
  readonly #port: MessagePort;

  /** The caller may change its arguments once `submit` returns, so a job that has to wait takes a copy, or fails now. */
  static prepare(job: Job, startsNow: boolean): unknown {
    return startsNow || (isFlat(job[2].value) && job[2].value.every(isCloneable)) ? job : structuredClone(job);
  }

  constructor(listener: WorkerListener) {
    const { port1, port2 } = new MessageChannel();
    const options = { workerData: { port: port2 }, transferList: [port2], ...threadFlags() };
    const lose = (error: unknown): void => {
      // What the thread posted as it died may be yet to be read.
      const last = collect(port1);
      listener.onLoss(this, last !== undefined && 'crashed' in last ? unpack((last as Crash).error) : error);
    };
    this.#thread = new Worker(workerFile('./pool-thread-main.js', import.meta.url), options);
    this.#thread.on('error', lose).on('exit', (code) => lose(exitError(code)));
    this.#port = port1.on('message', (message: RemoteOutcome | Crash) =>
      'crashed' in message ? listener.onLoss(this, unpack(message.error)) : listener.onOutcome(this, message),
    );
    port1.on('messageerror', (error) => listener.onOutcome(this, unreadable(error))).unref();
  }

  run(job: unknown): void {
    this.#port.postMessage(job);
  }

  keepAlive(keeps: boolean): void {
    if (keeps) this.#thread.ref();
    else this.#thread.unref();
  }

  end(): Promise<unknown> {
    this.#port.close();
    return this.#thread.terminate();
  }
}
