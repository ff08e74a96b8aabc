import { availableParallelism } from 'node:os';
import { InvalidStateError } from '../../core/errors.js';
import { currentScope } from '../../core/scope/context.js';
import { uncancellable } from '../../core/scope/nested.js';
import type { Future } from '../../core/task/future.js';
import { checkNotSimulated } from '../../transports/base/simulated.js';
import { beingCancelled } from '../../transports/base/waiting.js';
import { checkCount, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { explainCloning } from '../messages/errors.js';
import { checkModule, type ModuleUrl, makeJob } from '../messages/job.js';
import { Dispatcher, type WorkerClass } from './dispatcher.js';
import { PoolProcess } from './process.js';
import { PoolThread } from './thread.js';

/** The options of a new executor. */
export interface ExecutorOptions {
  /** How many jobs run at once. As in Python, the default is the number of cores, and for threads 4 more, up to 32. */
  maxWorkers?: number | null | undefined;
  /** A function that each worker runs before its first job, written as the arguments of `submit`: `[url, 'setUp', 1]`. */
  initializer?: readonly [moduleUrl: ModuleUrl, exportName: string, ...args: unknown[]] | null | undefined;
  /** How many jobs a worker runs before a new worker replaces it. By default there is no limit. */
  maxTasksPerChild?: number | null | undefined;
}

/** The options of an executor's `shutdown`. */
export interface ExecutorShutdownOptions {
  /** Whether to wait until the jobs and the workers have ended. The default is true. */
  wait?: boolean | undefined;
  /** Whether to cancel the jobs that have not started. */
  cancelFutures?: boolean | undefined;
}

/** The functions of a module, each of which submits a job and gives its future. */
export type RemoteModule<M> = {
  readonly [K in keyof M as M[K] extends (...args: never) => unknown ? K : never]: M[K] extends (
    ...args: infer A
  ) => infer R
    ? (...args: A) => Future<Awaited<R>>
    : never;
};

/** Awaiting or printing a remote module must not submit a job. */
const CALLED_BY_JAVASCRIPT = new Set(['then', 'toJSON', 'toString', 'valueOf']);

const OPTIONS = ['maxWorkers', 'initializer', 'maxTasksPerChild'];
const INITIALIZER_CALL = "new ThreadPoolExecutor({ initializer: [%, 'setUp', argument] })";
const REMEDIES = { initargs: "Put the arguments after the name: { initializer: [url, 'setUp', argument] }." };

function prepareInitializer(Worker: WorkerClass, initializer: ExecutorOptions['initializer']): unknown {
  if (initializer === undefined || initializer === null) return undefined;
  const [moduleUrl, exportName, ...args] = Array.isArray(initializer) ? initializer : [initializer];
  const [href, name, envelope] = makeJob(INITIALIZER_CALL, moduleUrl, exportName, args);
  try {
    return Worker.prepare([href, name, envelope, true], false);
  } catch (error) {
    throw explainCloning(error, `the arguments of ${name}`);
  }
}

/** A pool of workers, which start on demand. While it has no job, it does not keep Node alive. */
export abstract class Executor implements AsyncDisposable {
  readonly maxWorkers: number;
  readonly #dispatcher: Dispatcher;

  /** @internal */
  constructor(Worker: WorkerClass, options: ExecutorOptions, defaultWorkers: number) {
    checkOptions(`new ${new.target.name}`, options, '{ maxWorkers: 4 }');
    checkOptionNames(`new ${new.target.name}`, options, OPTIONS, REMEDIES);
    this.maxWorkers = options.maxWorkers ?? defaultWorkers;
    checkCount('maxWorkers', this.maxWorkers, 1);
    const maxTasksPerChild = options.maxTasksPerChild ?? Infinity;
    checkCount('maxTasksPerChild', maxTasksPerChild, 1);
    const initializer = prepareInitializer(Worker, options.initializer);
    this.#dispatcher = new Dispatcher(Worker, { maxWorkers: this.maxWorkers, maxTasksPerChild, initializer });
  }

  /**
   * Has a worker call a module's export with copies of `args`. Cancelling the future removes a job that has not
   * started. It stops a running job wherever it is, and replaces the worker.
   * @throws {InvalidStateError} after `shutdown`.
   */
  submit<T = unknown>(moduleUrl: ModuleUrl, exportName: string, ...args: unknown[]): Future<T> {
    return this.submitAs("submit(%, 'work', argument)", moduleUrl, exportName, args);
  }

  /** Gives `submit` the module's own types: `pool.module<typeof import('./jobs.js')>(url).work(1)`. */
  module<M = Record<string, (...args: unknown[]) => unknown>>(moduleUrl: ModuleUrl): RemoteModule<M> {
    const href = checkModule('module(%)', moduleUrl);
    const get = (target: object, name: string | symbol): unknown =>
      typeof name === 'symbol' || CALLED_BY_JAVASCRIPT.has(name)
        ? Reflect.get(target, name)
        : (...args: unknown[]) => this.submit(href, name, ...args);
    return new Proxy({}, { get }) as RemoteModule<M>;
  }

  /** Takes no more jobs, and ends the workers once those that it has are done. If cancelled, they run on. */
  async shutdown(options: ExecutorShutdownOptions = {}): Promise<void> {
    checkOptions('shutdown', options, '{ cancelFutures: true }');
    checkOptionNames('Executor.shutdown', options, ['wait', 'cancelFutures']);
    const dispatcher = this.#dispatcher;
    if (options.cancelFutures) dispatcher.cancel(false);
    dispatcher.close();
    if (options.wait !== false && !dispatcher.empty) await dispatcher.drained.wait(currentScope(), undefined);
  }

  /** `shutdown`. If the task is or gets cancelled, every job is too, and this still waits for the workers to end. */
  async [Symbol.asyncDispose](): Promise<void> {
    try {
      if (!beingCancelled()) await this.shutdown();
    } finally {
      this.#dispatcher.cancel(true);
      await uncancellable(() => this.shutdown());
    }
  }

  /** @internal */
  submitAs<T>(call: string, moduleUrl: ModuleUrl, exportName: string, args: unknown[]): Future<T> {
    checkNotSimulated('A job for a pool');
    const job = makeJob(call, moduleUrl, exportName, args);
    if (!this.#dispatcher.closed) return this.#dispatcher.submit(job) as Future<T>;
    throw new InvalidStateError(`The job ${exportName} was given to a pool that is shut down. Make a new pool.`);
  }
}

/** A pool of worker threads. Shared queues among a job's arguments arrive as queues. */
export class ThreadPoolExecutor extends Executor {
  constructor(options: ExecutorOptions = {}) {
    super(PoolThread, options, Math.min(32, availableParallelism() + 4));
  }
}

/** A pool of child processes, for code that can crash, or block where a thread cannot be stopped. */
export class ProcessPoolExecutor extends Executor {
  constructor(options: ExecutorOptions = {}) {
    super(PoolProcess, options, availableParallelism());
  }
}

let fallback: Executor | undefined;

function checkExecutor(call: string, executor: unknown): void {
  if (executor === null || executor === undefined || executor instanceof Executor) return;
  throw new TypeError(`Expected an executor or null but got ${show(executor)}. Write ${call.replace('%', 'url')}.`);
}

/** Replaces this thread's default executor, without shutting the old one down. With `null`, a new one is made on use. */
export function setDefaultExecutor(executor: Executor | null): void {
  checkExecutor('setDefaultExecutor(new ThreadPoolExecutor())', executor);
  fallback = executor ?? undefined;
}

function defaultExecutor(): Executor {
  fallback ??= new ThreadPoolExecutor();
  return fallback;
}

/** `submit` on `executor`, or with `null` on the default one: a thread pool that is made on first use. */
export function runInExecutor<T = unknown>(
  executor: Executor | null,
  moduleUrl: ModuleUrl,
  exportName: string,
  ...args: unknown[]
): Future<T> {
  const call = "runInExecutor(null, %, 'work', argument)";
  checkExecutor(call, executor);
  return (executor ?? defaultExecutor()).submitAs(call, moduleUrl, exportName, args);
}

/** `submit` on the default executor. */
export function toThread<T = unknown>(moduleUrl: ModuleUrl, exportName: string, ...args: unknown[]): Future<T> {
  return defaultExecutor().submitAs("toThread(%, 'work', argument)", moduleUrl, exportName, args);
}
