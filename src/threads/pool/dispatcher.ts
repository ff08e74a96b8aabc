import { defaultRoot, detached } from '../../core/scope/context.js';
import type { State } from '../../core/task/future.js';
import { notificationQueue } from '../../core/wait/wait-queue.js';
import { neutral } from '../../host/node/context.js';
import { queueMicrotask } from '../../host/node/timers.js';
import { ExternalFuture } from '../../tasks/wrap-future.js';
import { append, type LinkedList, type ListNode, remove, toArray } from '../../util/linked-list.js';
import { explainCloning, unpack } from '../messages/errors.js';
import type { Job } from '../messages/job.js';
import { deliver, type RemoteOutcome } from '../messages/outcome.js';
import { deathError, initializerError, type PoolWorker, type WorkerListener } from './worker.js';

export interface WorkerClass {
  new (listener: WorkerListener): PoolWorker;
  /** Turns a job into what `run` takes. */
  prepare(job: Job, startsNow: boolean): unknown;
}

export interface PoolSettings {
  readonly maxWorkers: number;
  /** How many jobs a worker runs before it is replaced. */
  readonly maxTasksPerChild: number;
  /** What each new worker runs before its first job, as `prepare` gave it. */
  readonly initializer: unknown;
}

class Submission extends ExternalFuture<unknown> implements ListNode<Submission> {
  previous: Submission | undefined = undefined;
  next: Submission | undefined = undefined;
  /** What to send, until it has been sent. */
  task: unknown = undefined;
  worker: PoolWorker | undefined = undefined;
  readonly name: string;
  readonly #dispatcher: Dispatcher;

  constructor(dispatcher: Dispatcher, name: string) {
    super(`the pool job ${name}`);
    this.#dispatcher = dispatcher;
    this.name = name;
  }

  override settle(state: State, outcome: unknown): void {
    super.settle(state, outcome);
    this.#dispatcher.withdraw(this);
  }
}

/** Hands jobs to workers in order, one each. Workers start on demand. Submitting and cancelling cost O(1). */
export class Dispatcher implements WorkerListener {
  /** Woken when there is no job and no worker left. */
  readonly drained = notificationQueue('the shutdown of a pool', true);
  closed = false;
  readonly #Worker: WorkerClass;
  readonly #settings: PoolSettings;
  readonly #waiting: LinkedList<Submission> = { first: undefined, last: undefined };
  readonly #running = new Map<PoolWorker, Submission>();
  readonly #idle: PoolWorker[] = [];
  /** For a worker that is running the initializer, the task that it gets next. */
  readonly #firstTasks = new WeakMap<PoolWorker, unknown>();
  readonly #jobsDone = new WeakMap<PoolWorker, number>();
  #ending = 0;

  constructor(Worker: WorkerClass, settings: PoolSettings) {
    this.#Worker = Worker;
    this.#settings = settings;
  }

  get empty(): boolean {
    return this.#running.size + this.#idle.length + this.#ending === 0;
  }

  submit(job: Job): ExternalFuture<unknown> {
    const submission = new Submission(this, job[1]);
    try {
      const needsInitializer = this.#settings.initializer !== undefined && this.#idle.length === 0;
      const startsNow = this.#waiting.first === undefined && this.#hasCapacity() && !needsInitializer;
      submission.task = this.#Worker.prepare(job, startsNow);
    } catch (error) {
      submission.settle('failed', explainCloning(error, `the arguments of ${job[1]}`));
      return submission;
    }
    append(this.#waiting, submission);
    this.#dispatch();
    return submission;
  }

  /** Cancels the jobs that have not started, and with `running` the others too. */
  cancel(running: boolean): void {
    const jobs = [...toArray(this.#waiting), ...(running ? this.#running.values() : [])];
    for (const job of jobs) job.cancel('The pool was shut down');
  }

  /** Lets each worker go once there is no job for it. */
  close(): void {
    this.closed = true;
    this.#dispatch();
  }

  /** `submission` has settled. If its worker did not do that, the job is removed or stopped. */
  withdraw(submission: Submission): void {
    if (submission.task !== undefined) remove(this.#waiting, submission);
    else if (submission.worker !== undefined) this.#dismiss(submission.worker);
    submission.task = submission.worker = undefined;
  }

  onOutcome(worker: PoolWorker, outcome: RemoteOutcome): void {
    const submission = this.#running.get(worker);
    if (submission === undefined) return;
    if (this.#firstTasks.has(worker)) {
      this.#onInitialized(worker, submission, outcome);
      return;
    }
    submission.worker = undefined;
    this.#running.delete(worker);
    const jobsDone = (this.#jobsDone.get(worker) ?? 0) + 1;
    this.#jobsDone.set(worker, jobsDone);
    if (jobsDone < this.#settings.maxTasksPerChild) this.#rest(worker);
    else this.#end(worker);
    this.#dispatch();
    deliver(outcome, submission);
  }

  onLoss(worker: PoolWorker, error: unknown): void {
    const submission = this.#running.get(worker);
    if (submission !== undefined) {
      submission.settle('failed', deathError(error));
    } else if (this.#idle.includes(worker)) {
      this.#idle.splice(this.#idle.indexOf(worker), 1);
      this.#end(worker);
      // Ctrl-C at a terminal reaches every process of the program.
      if ((error as { signal?: unknown } | undefined)?.signal) return;
      defaultRoot().scheduler.report({ message: 'An idle worker of a pool died.', exception: error });
    }
  }

  /** A worker that is being stopped still uses a core and memory, so it counts until it has gone. */
  #hasCapacity(): boolean {
    return this.#idle.length > 0 || this.#running.size + this.#ending < this.#settings.maxWorkers;
  }

  #onInitialized(worker: PoolWorker, submission: Submission, outcome: RemoteOutcome): void {
    const task = this.#firstTasks.get(worker);
    this.#firstTasks.delete(worker);
    if ('error' in outcome) submission.settle('failed', initializerError(unpack(outcome.error)));
    else worker.run(task);
  }

  #dispatch(): void {
    while (this.#waiting.first !== undefined && this.#hasCapacity()) this.#start(this.#waiting.first);
    if (this.closed) for (const worker of this.#idle.splice(0)) this.#end(worker);
    if (this.closed && this.empty) this.drained.wakeAll();
  }

  #start(submission: Submission): void {
    const { task } = submission;
    remove(this.#waiting, submission);
    submission.task = undefined;
    let worker: PoolWorker | undefined;
    try {
      const initializer = this.#idle.length === 0 ? this.#settings.initializer : undefined;
      worker = this.#idle.pop() ?? neutral.runInAsyncScope(() => detached(() => new this.#Worker(this), defaultRoot()));
      if (initializer !== undefined) this.#firstTasks.set(worker, task);
      worker.run(initializer ?? task);
      worker.keepAlive(true);
      submission.worker = worker;
      this.#running.set(worker, submission);
    } catch (error) {
      if (worker !== undefined) this.#rest(worker);
      submission.settle('failed', explainCloning(error, `the arguments of ${submission.name}`));
    }
  }

  #rest(worker: PoolWorker): void {
    worker.keepAlive(false);
    this.#idle.push(worker);
  }

  #dismiss(worker: PoolWorker): void {
    this.#running.delete(worker);
    this.#end(worker);
    // A cancellation often takes the jobs behind this one too, and each would start a worker only to stop it.
    queueMicrotask(() => this.#dispatch());
  }

  #end(worker: PoolWorker): void {
    this.#ending++;
    worker.keepAlive(true);
    void worker.end().then(() => {
      this.#ending--;
      this.#dispatch();
    });
  }
}
