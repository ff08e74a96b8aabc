import { brand } from '../../util/brand.js';
import { checkFunction, checkNotDirect, checkTime, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { share } from '../../util/share.js';
import { InvalidStateError } from '../errors.js';
import type { Clock } from '../scheduler/clock.js';
import { printReport } from '../scheduler/report.js';
import { Scheduler } from '../scheduler/scheduler.js';
import { currentRoot, defaultRoot, detached } from '../scope/context.js';
import { closeWithRequest, requestLoops } from '../scope/host-requests.js';
import { RootScope } from '../scope/root.js';
import { Callback } from '../task/callback.js';
import { DoneWatcher, Future } from '../task/future.js';
import { Task, type TaskOptions } from '../task/task.js';
import { reportFailures } from '../task/unretrieved.js';
import { Handle } from './handle.js';

/** Something to run: a function to start as a task, or a future that exists already. Never a plain promise. */
export type Work<T = unknown> = (() => T | PromiseLike<T>) | Future<T>;

/** What an exception handler is told. */
export interface ExceptionContext {
  /** What went wrong. */
  message: string;
  /** What was thrown, if anything was. */
  exception?: unknown;
  /** The task at fault, unless it has been collected. */
  task?: Task<unknown>;
  /** The future or task at fault, unless it has been collected. */
  future?: Future<unknown>;
}

/** Receives the errors that have no caller to go to. */
export type ExceptionHandler = (loop: EventLoop, context: ExceptionContext) => void;

/** Makes a loop's tasks, usually with `new Task(fn, options)` or a subclass. */
export type TaskFactory = <T>(loop: EventLoop, fn: () => T | PromiseLike<T>, options?: TaskOptions) => Task<T>;

const loops = /* @__PURE__ */ share('loops', () => new WeakMap<RootScope, EventLoop>());

/**
 * Those that have been started, besides the default one.
 * @internal
 */
export const runningLoops: Set<EventLoop> = /* @__PURE__ */ share('running loops', () => new Set());

/** Runs callbacks and tasks in order. Get one from `getRunningLoop` or `newEventLoop`. */
export class EventLoop implements Disposable {
  /** @internal */
  readonly root: RootScope;
  readonly #scheduler: Scheduler;
  #handler: ExceptionHandler | null = null;
  #factory: TaskFactory | null = null;

  /** @internal */
  constructor(root: RootScope) {
    checkNotDirect(root?.kind === 'root', 'EventLoop', 'Use newEventLoop() or getRunningLoop()');
    this.root = root;
    this.#scheduler = root.scheduler;
    this.#scheduler.report = (report) => this.callExceptionHandler(report as ExceptionContext);
    loops.set(root, this);
  }

  static {
    brand(EventLoop, 'EventLoop');
  }

  /** The loop's time in milliseconds, from an arbitrary start. */
  time(): number {
    return this.#scheduler.clock.now();
  }

  /** Calls `fn` after all that is ready now. */
  callSoon<A extends unknown[]>(fn: (...args: A) => unknown, ...args: A): Handle {
    return new Handle(this.#callback('callSoon', fn, args));
  }

  /** Calls `fn` in `ms` milliseconds. */
  callLater<A extends unknown[]>(ms: number, fn: (...args: A) => unknown, ...args: A): Handle {
    checkTime('callLater', ms);
    return new Handle(this.#callback('callLater', fn, args), this.time() + ms);
  }

  /** Calls `fn` when `time()` reaches `when`. */
  callAt<A extends unknown[]>(when: number, fn: (...args: A) => unknown, ...args: A): Handle {
    checkTime('callAt', when);
    return new Handle(this.#callback('callAt', fn, args), when);
  }

  /** Calls `fn` every `ms` milliseconds until the handle is cancelled. Calls do not drift, and missed ones are skipped. */
  callRepeatedly<A extends unknown[]>(ms: number, fn: (...args: A) => unknown, ...args: A): Handle {
    checkTime('callRepeatedly', ms);
    if (ms <= 0) throw new RangeError(`callRepeatedly needs an interval but got ${ms}. Pass a time above 0.`);
    return new Handle(this.#callback('callRepeatedly', fn, args), this.time() + ms, ms);
  }

  /** Makes a pending future on this loop. */
  createFuture<T = unknown>(): Future<T> {
    return new Future<T>(this.root);
  }

  /** Starts `fn` as a task on this loop. */
  createTask<T>(fn: () => T | PromiseLike<T>, options?: TaskOptions): Task<T> {
    this.#checkOpen('createTask');
    const factory = this.#factory;
    if (factory === null) return new Task(fn, options, this.root);
    checkFunction('createTask', fn);
    const make = (): Task<T> => factory(this, fn, options);
    const task = currentRoot() === this.root ? make() : detached(make, this.root);
    if (!(task instanceof Task))
      throw new TypeError(`The task factory returned ${show(task)}. Return new Task(fn, options).`);
    if (options?.name !== undefined) task.setName(options.name);
    return task;
  }

  /** Has `factory` make this loop's tasks. `null` restores the default. */
  setTaskFactory(factory: TaskFactory | null): void {
    if (factory !== null) checkFunction('setTaskFactory', factory);
    this.#factory = factory;
  }

  /** The task factory, or `null` for the default. */
  getTaskFactory(): TaskFactory | null {
    return this.#factory;
  }

  /** Runs the loop until `stop` is called. */
  async runForever(): Promise<void> {
    this.#checkStartable('runForever');
    runningLoops.add(this);
    await new Promise<void>((resolve) => this.#scheduler.start(resolve));
    if (!this.isRunning()) runningLoops.delete(this);
  }

  /**
   * Runs the loop until `work` is done, and gives its outcome.
   * @throws {InvalidStateError} if the loop is stopped first.
   */
  async runUntilComplete<T>(work: Work<T>): Promise<T> {
    this.#checkStartable('runUntilComplete');
    if (!(work instanceof Future)) checkFunction('runUntilComplete', work);
    const future = work instanceof Future ? work : this.createTask(work);
    let wanted = true;
    const watch = new DoneWatcher(this.root, future, () => wanted && this.stop());
    await this.runForever();
    wanted = false;
    watch.stop();
    if (future.done()) return future.result();
    throw new InvalidStateError(`The loop was stopped before ${future.describe()} was done. Cancel that instead.`);
  }

  /** Stops the loop at the end of the present turn. What is scheduled stays, and runs if it is started again. */
  stop(): void {
    if (this.root === defaultRoot()) {
      throw new InvalidStateError('The default loop is shared and cannot be stopped. Use run or newEventLoop.');
    }
    this.#scheduler.stop();
  }

  /**
   * Drops what is scheduled and reports the errors that nobody retrieved. A task that is still pending is reported,
   * and ends cancelled without resuming.
   * @throws {InvalidStateError} while the loop is running.
   */
  close(): void {
    if (this.isRunning()) throw new InvalidStateError('close was called on a running loop. Call stop first.');
    if (this.isClosed()) return;
    this.#scheduler.closed = true;
    for (const task of this.root.tasks()) {
      this.callExceptionHandler({ message: `The loop was closed while ${task.describe()} was pending.` });
      task.discard();
    }
    this.root.discard();
    this.#scheduler.close();
    reportFailures(this.#scheduler);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** Whether it has been started and not yet stopped. */
  isRunning(): boolean {
    return this.#scheduler.running;
  }

  /** Whether `close` was called. */
  isClosed(): boolean {
    return this.#scheduler.closed;
  }

  /** Sends the errors that have no caller to `handler`. `null` restores the default. */
  setExceptionHandler(handler: ExceptionHandler | null): void {
    if (handler !== null) checkFunction('setExceptionHandler', handler);
    this.#handler = handler;
    this.#scheduler.customReports = handler !== null;
    const { request } = this.#scheduler;
    if (request !== undefined && requestLoops.roots.get(request) === this.root) {
      requestLoops.setUp = (root) => loopOf(root).setExceptionHandler(handler);
    }
  }

  /** The exception handler, or `null` for the default. */
  getExceptionHandler(): ExceptionHandler | null {
    return this.#handler;
  }

  /** Prints the message and the error to standard error. */
  defaultExceptionHandler(context: ExceptionContext): void {
    printReport(context);
  }

  /** Passes `context` to the exception handler. If that fails, both errors are printed. */
  callExceptionHandler(context: ExceptionContext): void {
    const handler = this.#handler;
    if (handler === null) {
      this.#print(context);
      return;
    }
    const fallBack = (exception: unknown): void => {
      this.#print(context);
      this.#print({ message: 'The exception handler failed while handling that', exception });
    };
    try {
      const result: unknown = detached(() => handler(this, context), this.root);
      if (result instanceof Promise) result.catch(fallBack);
    } catch (exception) {
      fallBack(exception);
    }
  }

  /** Turns debug mode on or off, for what happens from now on. */
  setDebug(enabled: boolean): void {
    this.#scheduler.debug = Boolean(enabled);
  }

  /** Whether debug mode is on. */
  getDebug(): boolean {
    return this.#scheduler.debug;
  }

  /** In debug mode, a step that takes this many real milliseconds is reported. The default is 100. */
  get slowCallbackDuration(): number {
    return this.#scheduler.slowCallbackDuration;
  }

  set slowCallbackDuration(ms: number) {
    checkTime('slowCallbackDuration', ms);
    this.#scheduler.slowCallbackDuration = ms;
  }

  /** `defaultExceptionHandler` may have been overridden. */
  #print(context: ExceptionContext): void {
    try {
      this.defaultExceptionHandler(context);
    } catch (exception) {
      printReport(context);
      printReport({ message: 'The default exception handler failed while handling that', exception });
    }
  }

  #callback(action: string, fn: (...args: never) => unknown, args: unknown[]): Callback {
    this.#checkOpen(action);
    checkFunction(action, fn, action === 'callSoon' ? undefined : `${action}(time, %)`);
    return new Callback(this.root, fn as (...args: never[]) => unknown, args);
  }

  #checkOpen(action: string): void {
    if (this.isClosed()) throw new InvalidStateError(`${action} was called on a closed loop. Use getRunningLoop().`);
  }

  #checkStartable(action: string): void {
    this.#checkOpen(action);
    if (this.isRunning()) {
      throw new InvalidStateError(`${action} was called on a loop that is already running. Await the work instead.`);
    }
  }
}

/** @internal */
export function loopOf(root: RootScope): EventLoop {
  return loops.get(root) ?? new EventLoop(root);
}

/** The loop that runs this code. Outside `run`, that is the thread's default loop, which starts on demand. */
export function getRunningLoop(): EventLoop {
  return loopOf(currentRoot());
}

/** Makes a loop that runs nothing until `runForever` or `runUntilComplete` starts it. Most programs want `run`. */
export function newEventLoop(options: { clock?: Clock | undefined } = {}): EventLoop {
  checkOptionNames('newEventLoop', options, ['clock'], { debug: 'Call setDebug on the loop.' });
  const { clock } = options;
  if (clock !== undefined && typeof clock?.approach !== 'function') {
    throw new TypeError(`The clock option got ${show(clock)}. Pass new VirtualClock(), from asyncio-ts/testing.`);
  }
  const root = new RootScope(new Scheduler(clock));
  if (root.scheduler.request !== undefined) closeWithRequest(root, root.scheduler.request);
  return new EventLoop(root);
}

/**
 * Starts `fn` as a task on the running loop. It first runs after all that is ready now.
 * @example
 * ```ts
 * import { createTask, sleep } from 'asyncio-ts';
 *
 * const poller = createTask(async () => {
 *   while (true) console.log(await sleep(20, 'polling'));
 * });
 * await sleep(50);
 * poller.cancel(); // its sleep throws CancelledError, which ends the loop
 * ```
 */
export function createTask<T>(fn: () => T | PromiseLike<T>, options?: TaskOptions): Task<T> {
  return getRunningLoop().createTask(fn, options);
}
