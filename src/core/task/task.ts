import { channel } from 'node:diagnostics_channel';
import { onAbort } from '../../util/abort.js';
import { checkFunction, checkOptions, checkSignal, show } from '../../util/check.js';
import { toArray } from '../../util/linked-list.js';
import { inspect } from '../../util/node-util.js';
import { checkOptionNames } from '../../util/options.js';
import { type CancelledError, InvalidStateError } from '../errors.js';
import type { Entry } from '../scheduler/scheduler.js';
import { formatFrames, siteOf } from '../scope/call-sites.js';
import { asCancellation, cancellation } from '../scope/cancellation.js';
import {
  type Context,
  captureContext,
  currentRoot,
  currentScope,
  detached,
  enter,
  enteredScope,
  inOwnStep,
} from '../scope/context.js';
import { discardResult, forgetLeftBehind, noteLeftBehind } from '../scope/left-behind.js';
import { type RootScope, rootOf } from '../scope/root.js';
import { type Member, Scope, uncancelledTasks } from '../scope/scope.js';
import { isOurs, stemsFromOurs } from '../scope/unhandled.js';
import { Wait } from '../wait/wait.js';
import { Future, type State } from './future.js';

/** The options of a new task. */
export interface TaskOptions {
  /** Shown in errors and the task tree. The default is `Task-1`, `Task-2` and so on. */
  name?: string | undefined;
  /** Cancels the task when it aborts. If it already has, the function never runs. */
  signal?: AbortSignal | undefined;
}

const starts = /* @__PURE__ */ channel('asyncio-ts:task:start');
const ends = /* @__PURE__ */ channel('asyncio-ts:task:end');
const OPTIONS = ['name', 'signal'];
const REMEDIES = {
  timeout: 'Write createTask(() => deadline(ms, work)).',
  interruptible: 'Write createTask(() => interruptible(work)).',
};
let created = 0;

/**
 * Tasks whose result stands against a cancellation, because they were already returning what they had taken.
 * @internal
 */
export const cancelledTooLate: WeakSet<object> = new WeakSet();

/**
 * The running side of a task. Async contexts hold on to it, so it lets go of the `Task` when it ends.
 * @internal
 */
export class TaskScope extends Scope implements Entry {
  task: Task<unknown> | undefined;
  readonly id = ++created;
  /** An ended task's scope holds next to nothing, and lets go of its own starter, so no chain builds up. */
  startedBy: TaskScope | undefined;
  #name: string | undefined;
  #context: Context | undefined = captureContext();
  /** The cancellations that the library has given to this task's code. Few tasks see more than one. */
  #received: CancelledError | WeakSet<CancelledError> | undefined = undefined;

  constructor(task: Task<unknown>, creator: Scope, work: () => unknown, name: string | undefined) {
    super(task.root.scheduler, task.root, work);
    this.task = task;
    this.#name = name;
    this.startedBy = creator.owner instanceof TaskScope ? creator.owner : undefined;
  }

  get name(): string {
    return this.#name ?? `Task-${this.id}`;
  }

  set name(name: string) {
    this.#name = name;
  }

  get started(): boolean {
    return this.#context === undefined;
  }

  override describe(): string {
    return `task ${this.name}`;
  }

  override awaitsForeignPromise(): boolean {
    return this.started && super.awaitsForeignPromise();
  }

  override noteCancellation(error: CancelledError): void {
    const received = this.#received;
    if (received === undefined || received === error) this.#received = error;
    else if (received instanceof WeakSet) received.add(error);
    else this.#received = new WeakSet([received, error]);
  }

  override forgetCancellation(error: CancelledError): void {
    if (this.#received === error) this.#received = undefined;
    else if (this.#received instanceof WeakSet) this.#received.delete(error);
  }

  /** Ends the task as cancelled now. What is left of its function is a straggler. */
  leaveBehind(error: CancelledError): void {
    if (this.started && this.task !== undefined) noteLeftBehind(this);
    this.#finish('cancelled', error);
  }

  /** The task's first step. */
  run(): void {
    const context = this.#context as Context;
    this.#context = undefined;
    const early = this.pending();
    if (early !== undefined) {
      this.#finish('cancelled', early);
      return;
    }
    this.scheduler.beginStep(this);
    enter(context, this, TaskScope.#start, this);
  }

  /** Ends the task without resuming it, because its loop is closing. */
  override discard(): void {
    super.discard();
    this.#finish('cancelled', cancellation(this, 'The loop was closed'));
  }

  static #start(scope: TaskScope): void {
    const work = scope.work as () => unknown;
    let outcome: Promise<unknown>;
    try {
      outcome = Promise.resolve(work());
    } catch (error) {
      outcome = Promise.reject(error);
    }
    // The handlers find their task through the context, which saves two closures for as long as it lives.
    outcome.then(TaskScope.#onReturn, TaskScope.#onThrow);
  }

  static #onReturn(result: unknown): void {
    const scope = enteredScope() as TaskScope;
    const overruled = scope.overruled(true);
    if (scope.task === undefined) {
      forgetLeftBehind(scope);
      detached(() => discardResult(scope, result));
    } else if (overruled === undefined) {
      if (scope.mustStop()) cancelledTooLate.add(scope.task);
      scope.#finish('fulfilled', result);
    } else {
      scope.#finish('cancelled', overruled);
    }
    scope.scheduler.endStepAndContinue(scope);
  }

  static #onThrow(error: unknown): void {
    const scope = enteredScope() as TaskScope;
    const cancelled = asCancellation(error);
    // The request of a child is hung up before the cancellation reaches the child itself.
    const interruption = scope.interruptible?.nearestCancelled()?.cancellation;
    if (scope.task === undefined) forgetLeftBehind(scope);
    else if (interruption !== undefined && stemsFromOurs(error)) scope.#finish('cancelled', interruption);
    else if (cancelled === undefined) scope.#finish('failed', error);
    else if (scope.#mayEndWith(cancelled)) scope.#finish('cancelled', cancelled);
    else scope.#finish('failed', strayCancellation(scope, cancelled));
    scope.scheduler.endStepAndContinue(scope);
  }

  /** False for a cancellation that was meant for other code, and came here through a promise that both await. */
  #mayEndWith(error: CancelledError): boolean {
    const received = this.#received;
    return (
      this.requests > 0 || received === error || (received instanceof WeakSet && received.has(error)) || !isOurs(error)
    );
  }

  #finish(state: State, outcome: unknown): void {
    const { task } = this;
    if (task === undefined) return;
    this.task = this.startedBy = this.#received = undefined;
    task.root.deleteTask(this);
    this.end(state === 'cancelled' ? (outcome as CancelledError) : undefined);
    task.settle(state, outcome);
    this.scheduler.tracer?.onTaskEnd(this, state);
    if (ends.hasSubscribers) ends.publish({ task });
  }
}

/** It has no `cause`, so that nothing takes it for a cancellation. */
function strayCancellation(scope: TaskScope, error: CancelledError): Error {
  return new InvalidStateError(
    `A promise that ${scope.describe()} awaited was cancelled for another caller (${error.message}). ` +
      'Shared work belongs to the scope that first asked for it. Start it with once(fn), or inside detached(fn).',
  );
}

/**
 * Every wait under `scope`, in the order in which they and their scopes began.
 * @internal
 */
export function waitsUnder(scope: Scope): Wait[] {
  return toArray<Member>(scope).flatMap((member) => (member instanceof Wait ? member : waitsUnder(member as Scope)));
}

/** A function that runs concurrently and can be cancelled. Await it for its result. */
export class Task<T = unknown> extends Future<T> {
  /** @internal */
  readonly scope: TaskScope;

  /** Starts `fn` on the running loop. This is for task factories and subclasses; elsewhere use `createTask`. */
  constructor(fn: () => T | PromiseLike<T>, options?: TaskOptions);
  /** @internal */
  constructor(fn: () => T | PromiseLike<T>, options: TaskOptions | undefined, root: RootScope);
  constructor(fn: () => T | PromiseLike<T>, options?: TaskOptions, root: RootScope = currentRoot()) {
    checkFunction('createTask', fn);
    if (options !== undefined) {
      checkOptions('createTask', options, "{ name: 'worker' }");
      // A task factory may take options of its own.
      if (new.target === Task) checkOptionNames('createTask', options, OPTIONS, REMEDIES);
    }
    const signal = options?.signal;
    if (signal !== undefined) checkSignal('createTask', signal);
    super(root);
    this.scope = new TaskScope(this, currentScope(), fn, options?.name === undefined ? undefined : `${options.name}`);
    root.addTask(this.scope);
    root.scheduler.enqueue(this.scope);
    if (signal !== undefined) this.#follow(signal);
    root.scheduler.tracer?.onTaskStart(this.scope);
    if (starts.hasSubscribers) starts.publish({ task: this });
  }

  /** The task's name. */
  getName(): string {
    return this.scope.name;
  }

  /** Renames the task. */
  setName(name: string): void {
    this.scope.name = String(name);
  }

  /** How many requests to cancel it are outstanding, counting those of its open timeouts and groups. */
  cancelling(): number {
    return this.scope.innerRequests();
  }

  /** Withdraws one request, for code that refuses a cancellation, and returns how many are left. */
  uncancel(): number {
    const outstanding = this.cancelling();
    if (outstanding === 0) return 0;
    uncancelledTasks.add(this.scope);
    this.scope.requests--;
    if (outstanding === 1) this.scope.uncancel();
    return outstanding - 1;
  }

  /**
   * In debug mode, the frames of the place where it waits, innermost first, or else of the place that created it.
   * Empty once it is done, and outside debug mode.
   */
  getStack(options: { limit?: number | undefined } = {}): string[] {
    checkOptionNames('getStack', options, ['limit']);
    if (this.done()) return [];
    const waiting = waitsUnder(this.scope).map(siteOf);
    return (waiting.find((frames) => frames.length > 0) ?? siteOf(this.scope)).slice(0, options.limit);
  }

  /** Writes the task's state and `getStack` to `file`, which is standard error by default. */
  printStack(options: { limit?: number | undefined; file?: { write(text: string): unknown } | undefined } = {}): void {
    checkOptionNames('printStack', options, ['limit', 'file']);
    const hint = this.root.scheduler.debug || this.done() ? '' : '\n    (stacks are recorded in debug mode only)';
    (options.file ?? process.stderr).write(
      `${inspect(this)}${formatFrames(this.getStack({ limit: options.limit }))}${hint}\n`,
    );
  }

  /** @internal */
  override wait(): Promise<T> {
    if (this.done() || currentScope().owner !== this.scope) return super.wait();
    return Promise.reject(
      new InvalidStateError(
        `Task ${this.getName()} awaits itself, which would never end. Use addDoneCallback to act when it is done.`,
      ),
    );
  }

  /** @internal */
  override cancelWith(error: CancelledError): boolean {
    if (this.done()) return false;
    this.scope.cancel(error, inOwnStep(this.scope));
    return true;
  }

  /** @internal */
  override checkSettable(action: string, value: unknown): void {
    throw new InvalidStateError(
      `${action}(${show(value)}) was called on ${this.describe()}, whose outcome only its function gives. Use a Future.`,
    );
  }

  /** @internal */
  override get kind(): 'task' {
    return 'task';
  }

  /** @internal */
  override describe(): string {
    return this.scope.describe();
  }

  /** @internal */
  override [inspect.custom](): string {
    const waits = this.done() ? [] : waitsUnder(this.scope).slice(0, 3);
    const detail = waits.map((wait) => `, waits for ${wait.source.describe(wait)}`).join('');
    return `Task ${this.getName()} <${this.status()}${detail}>`;
  }

  #follow(signal: AbortSignal): void {
    if (signal.aborted) this.cancel(signal.reason);
    else this.listen({ wake: onAbort(signal, () => this.cancel(signal.reason)) });
  }
}

/** The task that is running this code, or `null` outside any task. */
export function currentTask(): Task<unknown> | null {
  const { owner } = currentScope();
  return (owner instanceof TaskScope && owner.task) || null;
}

/**
 * The unfinished tasks of a loop, oldest first.
 * @internal
 */
export function tasksOf(root: RootScope): Task<unknown>[] {
  const scopes = (root.tasks() as TaskScope[]).sort((a, b) => a.id - b.id);
  return scopes.map((scope) => scope.task as Task<unknown>);
}

/** The unfinished tasks of the running loop, oldest first. */
export function allTasks(): Set<Task<unknown>> {
  return new Set(tasksOf(rootOf(currentScope())));
}
