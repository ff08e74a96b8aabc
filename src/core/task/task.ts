import { channel, inspect, writeError } from '../../host/index.js';
import { onAbort } from '../../util/abort.js';
import { brand } from '../../util/brand.js';
import { checkFunction, checkOptions, checkSignal, show } from '../../util/check.js';
import { INSPECT } from '../../util/inspect.js';
import { checkOptionNames } from '../../util/options.js';
import { share } from '../../util/share.js';
import { CancelledError, InvalidStateError } from '../errors.js';
import type { Entry } from '../scheduler/scheduler.js';
import { formatFrames, siteOf } from '../scope/call-sites.js';
import { cancellation } from '../scope/cancellation.js';
import {
  type Context,
  captureContext,
  currentRoot,
  currentScope,
  enter,
  enteredScope,
  inOwnStep,
  storage,
} from '../scope/context.js';
import { abandon, finish } from '../scope/finish.js';
import { type RootScope, rootOf } from '../scope/root.js';
import { membersUnder, Scope, uncancelledTasks } from '../scope/scope.js';
import type { Wait } from '../wait/wait.js';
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
const created = /* @__PURE__ */ share('task count', () => ({ count: 0 }));

/**
 * The tasks that were already returning what they had taken when they were cancelled, each with that cancellation.
 * @internal
 */
export const cancelledTooLate: WeakMap<object, CancelledError> = /* @__PURE__ */ new WeakMap();

/**
 * The tasks that the end of `run` does not cancel, because the code that started them does that, in its own time.
 * @internal
 */
export const cancelledByStarter: WeakSet<object> = /* @__PURE__ */ new WeakSet();

/**
 * The running side of a task. Async contexts hold on to it, so it lets go of the `Task` when it ends.
 * @internal
 */
export class TaskScope extends Scope implements Entry {
  task: Task<unknown> | undefined;
  readonly id = ++created.count;
  /** The task that created it. This is cleared at the end, or a chain of tasks that start each other would stay in memory. */
  startedBy: TaskScope | undefined;
  /** For the child of a group, a gather or the like, the scope that it works for. */
  superior: Scope | undefined = undefined;
  #name: string | undefined;
  #context: Context | undefined = captureContext();

  static {
    brand(TaskScope, 'TaskScope');
  }

  constructor(task: Task<unknown>, creator: Scope, work: () => unknown, name: string | undefined) {
    super(task.root.scheduler, task.root, work);
    this.task = task;
    this.#name = name;
    this.hangUp = creator.hangUp;
    this.startedBy = creator.owner.kind === 'task' ? (creator.owner as TaskScope) : undefined;
  }

  override get kind(): 'task' {
    return 'task';
  }

  override get enclosing(): Scope | undefined {
    return this.superior ?? this.parent;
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

  /** Ends the task as cancelled now, whatever its function is doing. */
  leaveBehind(error: CancelledError): void {
    if (this.ended) return;
    if (this.started) abandon(this, error);
    else this.end(error);
    this.#settle('cancelled', error);
  }

  /** The task's first step. */
  run(): void {
    // Unlike `pending`, this makes no exception for clean-up, since a task that has not started has none.
    const early = this.cancelledWith ?? this.deferred?.error;
    if (early !== undefined) this.leaveBehind(early);
    const context = this.#context as Context;
    this.#context = undefined;
    if (early !== undefined) return;
    this.scheduler.beginStep(this);
    enter(context, this, TaskScope.#start, this);
  }

  /** Ends the task without resuming it, because its loop is closing. */
  override discard(): void {
    super.discard();
    this.leaveBehind(cancellation(this, 'The loop was closed'));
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
    const { task } = scope;
    const receipts = scope.transfer?.receiptsFor(result);
    const tooLate = scope.deferred?.error;
    const cancelled = finish(scope, false, result);
    if (cancelled !== undefined) {
      scope.#settle('cancelled', cancelled);
    } else if (task !== undefined) {
      if (tooLate !== undefined) cancelledTooLate.set(task, tooLate);
      task.receipts = receipts;
      scope.#settle('fulfilled', result);
    }
    scope.scheduler.endStepAndContinue(scope);
  }

  static #onThrow(error: unknown): void {
    const scope = enteredScope() as TaskScope;
    const cancelled = finish(scope, true, error);
    if (cancelled !== undefined) scope.#settle('cancelled', cancelled);
    else scope.#settle('failed', error instanceof CancelledError ? strayCancellation(scope, error) : error);
    scope.scheduler.endStepAndContinue(scope);
  }

  /** Gives the outcome to the `Task`, unless it has got one already. */
  #settle(state: State, outcome: unknown): void {
    const { task } = this;
    if (task === undefined) return;
    this.task = this.startedBy = this.superior = undefined;
    task.root.deleteTask(this);
    task.settle(state, outcome);
    this.scheduler.tracer?.onTaskEnd(this, state);
    if (ends.hasSubscribers) ends.publish({ task });
  }
}

/** The error for a task that got another caller's cancellation. It has no `cause`, or `isCancellation` would accept it. */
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
  return membersUnder(scope).filter((member) => member.kind === 'wait') as Wait[];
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
    storage.rewritten?.require('A task');
    super(root);
    this.scope = new TaskScope(this, currentScope(), fn, options?.name === undefined ? undefined : `${options.name}`);
    root.addTask(this.scope);
    root.scheduler.enqueue(this.scope);
    if (signal !== undefined) this.#follow(signal);
    root.scheduler.tracer?.onTaskStart(this.scope);
    if (starts.hasSubscribers) starts.publish({ task: this });
  }

  static {
    brand(Task, 'Task');
  }

  /** The task's name. */
  getName(): string {
    return this.scope.name;
  }

  /** Renames the task. */
  setName(name: string): void {
    this.scope.name = String(name);
  }

  /** How often it has been cancelled without an `uncancel`. The cancellations of its open timeouts and groups count too. */
  cancelling(): number {
    return this.scope.innerRequests();
  }

  /** Takes back one cancellation, for code that refuses a cancellation, and returns how many are left. */
  uncancel(): number {
    const outstanding = this.cancelling();
    if (outstanding === 0) return 0;
    uncancelledTasks.add(this.scope);
    this.scope.addRequests(-1);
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
    const text = `${inspect(this)}${formatFrames(this.getStack({ limit: options.limit }))}${hint}\n`;
    if (options.file === undefined) writeError(text);
    else options.file.write(text);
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
  override resultFor(scope: Scope): T {
    // If the waiter passed its own cancellation on to this task, that cancellation has had no effect yet.
    const tooLate = scope.cancelling ? cancelledTooLate.get(this) : undefined;
    if (tooLate !== undefined && cancelledTooLate.delete(this)) scope.renew(tooLate, false);
    return super.resultFor(scope);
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
  override [INSPECT](): string {
    const waits = this.done() ? [] : waitsUnder(this.scope).slice(0, 3);
    const detail = waits.map((wait) => `, waits for ${wait.source.describe(wait)}`).join('');
    return `Task ${this.getName()} <${this.status()}${detail}>`;
  }

  #follow(signal: AbortSignal): void {
    if (signal.aborted) this.cancel(signal.reason);
    else this.listen({ wake: onAbort(signal, () => this.cancel(signal.reason)) });
  }
}

/**
 * The scope of `future`, if it is a task.
 * @internal
 */
export function scopeOf(future: Future<unknown>): TaskScope | undefined {
  return (future as { scope?: TaskScope }).scope;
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
