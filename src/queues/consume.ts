import { CancelledError } from '../core/errors.js';
import { createTask, getRunningLoop } from '../core/loop/loop.js';
import { currentScope } from '../core/scope/context.js';
import { DoneWatcher } from '../core/task/future.js';
import { cancelledByStarter, type Task } from '../core/task/task.js';
import { notificationQueue } from '../core/wait/wait-queue.js';
import { deadline } from '../tasks/interruptible/interruptible.js';
import { uncancellable } from '../tasks/scope-tools.js';
import { timeout } from '../tasks/timeout.js';
import { checkCount, checkDuration, checkFunction, checkOptions, show } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { JOB_SOURCE, type Job, type JobSource, type OnRevoked } from './job-source.js';

/** A `Queue` of any order, a shared queue, or a `RedisQueue`. */
export interface Consumable<T> extends AsyncIterable<T> {
  qsize(): number | Promise<number>;
}

/** What {@link consume} tells a handler about its item. */
export interface JobInfo {
  /** On Redis, the id of the item, which is the same in each attempt. Elsewhere it numbers the items of this `consume`. */
  id: string;
  /** How often the item has been delivered, counting this time. Only on Redis can it be more than 1. */
  attempt: number;
}

/** The options of {@link consume}. */
export interface ConsumeOptions<T> {
  /** How many handlers run at once. The default is 1. */
  concurrency?: number | undefined;
  /** A `deadline` for each item, in milliseconds. An item that runs out of time fails with `TimeoutError`. */
  timeout?: number | null | undefined;
  /** How many milliseconds the running handlers have to finish once `consume` is cancelled. The default is 0. */
  grace?: number | undefined;
  /** Receives each failure, and is awaited. Without it, failures go to the loop's exception handler. */
  onError?: ((error: unknown, item: T, info: JobInfo) => unknown) | undefined;
}

type Handler<T> = (item: T, info: JobInfo) => unknown;

const OPTIONS = ['concurrency', 'timeout', 'grace', 'onError'];
const REMEDIES = {
  signal: 'Write cancelOn(signal, () => consume(...)).',
  attempts: 'Give a RedisQueue maxDeliveries, or call retry in the handler.',
};

/** One call of `consume`. It takes items in the caller's task, and starts a task for each. */
class Consumer<T> {
  readonly #source: JobSource<T>;
  readonly #handler: Handler<T>;
  readonly #options: ConsumeOptions<T>;
  readonly #running = new Map<Job<T>, Task<void>>();
  /** The jobs that the queue still expects to hear of, oldest first. */
  readonly #held = new Set<Job<T>>();
  /** Why the queue took each of these jobs away from a running handler. */
  readonly #revoked = new Map<Job<T>, Error | undefined>();
  readonly #handlerEnded = notificationQueue('the handlers of consume');
  /** From now on a handler that is cancelled has not failed, whether this cancels it or the end of `run` does. */
  #stopping = false;

  constructor(open: (onRevoked: OnRevoked<T>) => JobSource<T>, handler: Handler<T>, options: ConsumeOptions<T>) {
    this.#handler = handler;
    this.#options = options;
    this.#source = open((job, error) => {
      if (!this.#held.delete(job)) return;
      this.#revoked.set(job, error);
      this.#running.get(job)?.cancel(error);
    });
  }

  async run(): Promise<void> {
    try {
      await this.#takeAll();
    } catch (error) {
      this.#stopping = true;
      const { grace = 0 } = this.#options;
      // The end of the grace and a second cancellation both mean that the handlers have had their time.
      if (grace > 0) await timeout(grace, () => this.#untilFewerThan(1)).catch(() => {});
      throw error;
    } finally {
      await uncancellable(() => this.#stop());
    }
  }

  async #takeAll(): Promise<void> {
    const { concurrency = 1 } = this.#options;
    for (;;) {
      if (this.#running.size >= concurrency) await this.#untilFewerThan(concurrency);
      const jobs = await this.#source.take(concurrency - this.#running.size);
      for (const job of jobs) this.#start(job);
      if (jobs.length > 0) continue;
      if (this.#running.size === 0) return;
      // The queue is shut down and empty, but the item of a handler that fails may come back.
      await this.#untilFewerThan(this.#running.size);
    }
  }

  async #untilFewerThan(count: number): Promise<void> {
    while (this.#running.size >= count) await this.#handlerEnded.wait(currentScope());
  }

  #start(job: Job<T>): void {
    this.#held.add(job);
    const task = createTask(() => this.#work(job), { name: `job ${job.id}` });
    if (this.#options.grace) cancelledByStarter.add(task);
    this.#running.set(job, task);
    new DoneWatcher(task.root, task, () => {
      this.#running.delete(job);
      this.#revoked.delete(job);
      this.#handlerEnded.wakeAll();
    });
  }

  async #work(job: Job<T>): Promise<void> {
    const handler = this.#handler;
    try {
      await deadline(this.#options.timeout ?? null, () => handler(job.item, infoOf(job)));
      if (this.#held.delete(job)) this.#source.acknowledge(job);
    } catch (error) {
      if (error instanceof CancelledError && this.#revoked.has(job)) {
        const reason = this.#revoked.get(job);
        if (reason !== undefined) await this.#report(reason, job);
      } else if (!(error instanceof CancelledError && this.#stopping)) {
        // `onError` comes first, so that `join` cannot return before it has put a failed item somewhere else.
        await this.#report(error, job);
        if (this.#held.delete(job)) this.#source.fail(job, error);
      }
    }
  }

  async #stop(): Promise<void> {
    for (const task of this.#running.values()) task.cancel();
    await this.#untilFewerThan(1);
    const jobs = [...this.#held];
    for (const job of this.#source.givesBackToFront ? jobs.reverse() : jobs) {
      try {
        if (this.#held.delete(job)) this.#source.giveBack(job);
      } catch (error) {
        await this.#report(error, job);
        this.#source.fail(job, error);
      }
    }
    await this.#source.flush?.();
  }

  async #report(error: unknown, job: Job<T>): Promise<void> {
    const { onError } = this.#options;
    const report = (message: string, exception: unknown) =>
      getRunningLoop().callExceptionHandler({ message, exception });
    const failure = `The handler of consume failed on job ${job.id}, in attempt ${job.attempt}`;
    if (onError === undefined) return report(failure, error);
    try {
      await onError(error, job.item, infoOf(job));
    } catch (exception) {
      // The handler's error may not have been recorded, so it must not vanish behind this one.
      report(failure, error);
      if (exception === error || exception instanceof CancelledError) return;
      report(`The onError of consume failed on job ${job.id}`, exception);
    }
  }
}

function infoOf({ id, attempt }: JobInfo): JobInfo {
  return { id, attempt };
}

/**
 * Runs `handler` as a task for each item of `queue`, and returns once the queue is shut down and empty.
 * A handler that returns acknowledges its item, so it must not call `taskDone`. A handler that throws fails its item:
 * the error goes to `onError`, a `RedisQueue` delivers the item again after a pause, and the other items go on.
 *
 * If cancelled, it takes no more items, gives the running handlers `grace` milliseconds, and then cancels them as a
 * `deadline` would. Their items go back to the queue.
 * @example
 * ```ts
 * import { consume, Queue } from 'asyncio-ts';
 *
 * const mail = new Queue<string>();
 * for (const address of ['ada@example.org', 'alan@example.org']) mail.putNowait(address);
 * mail.shutdown(); // without this, consume would go on waiting for more
 *
 * await consume(mail, async (address) => console.log('sent to', address), { concurrency: 10, timeout: 5000 });
 * ```
 */
export async function consume<T>(
  queue: Consumable<T>,
  handler: (item: T, info: JobInfo) => unknown,
  options: ConsumeOptions<T> = {},
): Promise<void> {
  const open = (queue as { [JOB_SOURCE]?(onRevoked: OnRevoked<T>): JobSource<T> } | undefined)?.[JOB_SOURCE];
  if (typeof open !== 'function') {
    throw new TypeError(
      `consume needs a Queue, a shared queue or a RedisQueue but got ${show(queue)}. For other items, use map.`,
    );
  }
  checkFunction('consume', handler, 'consume(queue, %)');
  checkOptions('consume', options, '{ concurrency: 10 }');
  checkOptionNames('consume', options, OPTIONS, REMEDIES);
  const { concurrency = 1, timeout: limit, grace = 0, onError } = options;
  checkCount('The concurrency of consume', concurrency, 1);
  checkDuration('The timeout of consume', limit ?? 0);
  checkDuration('The grace of consume', grace);
  if (onError !== undefined) checkFunction('The onError of consume', onError, '{ onError: % }');
  await new Consumer(open.bind(queue), handler, { concurrency, timeout: limit, grace, onError }).run();
}
