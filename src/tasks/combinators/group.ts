import { CancelledError, InvalidStateError } from '../../core/errors.js';
import { type EventLoop, getRunningLoop } from '../../core/loop/loop.js';
import { cancellation } from '../../core/scope/cancellation.js';
import { currentScope, inOwnStep } from '../../core/scope/context.js';
import { discardResult } from '../../core/scope/finish.js';
import { attempt, NestedScope, uncancellable } from '../../core/scope/nested.js';
import type { Receipt } from '../../core/scope/receipts.js';
import { DoneWatcher } from '../../core/task/future.js';
import type { Task, TaskOptions } from '../../core/task/task.js';
import { WaitQueue } from '../../core/wait/wait-queue.js';
import { badFunction, checkFunction, checkNotDirect, show } from '../../util/check.js';
import { aggregate } from '../errors-of.js';
import { asChildOf, cancelMember, hangUpWithin } from '../interruptible/children.js';
import { type InterruptOption, interruptibleIf, wantsInterrupts } from '../interruptible/interruptible.js';
import { Readiness } from './readiness.js';
import { describePending } from './wait.js';

class GroupScope extends NestedScope {
  /** The cancellation that has reached the body, or the wait for the tasks. */
  cancelled: CancelledError | undefined = undefined;

  override describe(): string {
    return 'taskGroup';
  }

  /** The group has already sorted the errors of its body and its tasks. Only a cancellation is left to pass on. */
  override verdict(failed: boolean, outcome: unknown): CancelledError | undefined {
    return failed && outcome === this.cancelled ? this.cancelled : undefined;
  }

  /** The cancellation that the body's `error` is or stems from, if there is one. */
  cancellationBehind(error: unknown): CancelledError | undefined {
    return error instanceof CancelledError ? error : super.verdict(true, error);
  }

  /** A group that was cancelled stops what its body has left running, even if it ends with a result or an error. */
  override end(): void {
    super.end(this.cancelled ?? (this.requests > 0 ? cancellation(this, undefined, this) : undefined));
  }

  protected override settle(failed: boolean, outcome: unknown): unknown {
    // The errors take the place of an outer cancellation, which must still reach the scope that asked for it.
    if (failed && outcome !== this.cancelled && this.outerRequests > 0) {
      this.parent?.renew(this.cancelled ?? cancellation(this, undefined, this), true);
    }
    return super.settle(failed, outcome);
  }

  protected override afterOwnCancellation(): unknown {
    return this.result;
  }

  /** What the body has returned, if it got that far. */
  result: unknown = undefined;
}

/** The tasks of a running `taskGroup`. */
export class TaskGroup {
  readonly #loop: EventLoop = getRunningLoop();
  readonly #scope: GroupScope;
  readonly #children = new Set<Task<unknown>>();
  /** Tasks that have ended with an item, which must go back if the group fails before anyone has read it. */
  #unread: Task<unknown>[] = [];
  readonly #errors: unknown[] = [];
  readonly #emptied = new WaitQueue({ describe: () => describePending('taskGroup', this.#children), take() {} });
  readonly #interruptible: boolean;
  #starting: WeakMap<Task<unknown>, Pick<Readiness<unknown>, 'takeOutcome' | 'cancelledTask'>> | undefined;
  #bodyEnded = false;
  #aborting = false;

  /** @internal */
  constructor(body: unknown, interruptible: boolean) {
    checkNotDirect(interruptible !== undefined, 'TaskGroup', 'Write taskGroup(async (group) => ...)');
    this.#interruptible = interruptible;
    this.#scope = new GroupScope(body);
  }

  /**
   * Starts `fn` as a task that ends before the group does.
   * @throws {InvalidStateError} once the group has finished or is cancelling its tasks.
   */
  createTask<T>(fn: () => T | PromiseLike<T>, options?: TaskOptions): Task<T> {
    if (this.#finished) {
      throw new InvalidStateError(
        `createTask(${show(fn)}) was called on a task group that has finished. Open a new taskGroup.`,
      );
    }
    if (this.#aborting) {
      throw new InvalidStateError(
        `createTask(${show(fn)}) was called on a task group that is cancelling its tasks. Open a new taskGroup.`,
      );
    }
    const task = asChildOf(this.#scope, this.#loop.createTask(interruptibleIf(this.#interruptible, fn), options));
    this.#children.add(task);
    new DoneWatcher(this.#loop.root, task, this.#onChildDone);
    return task;
  }

  /**
   * Starts `fn` as a task of the group, and waits until it calls `ready`, whose value this gives. An error before that
   * goes to the caller, and does not fail the group. If cancelled while it waits, so is the task.
   * @throws {InvalidStateError} if `fn` returns without having called `ready`.
   */
  async start<T = void>(fn: (ready: (value: T) => void) => unknown, options?: TaskOptions): Promise<T> {
    checkFunction('group.start', fn);
    const started: Readiness<T> = new Readiness<T>(() =>
      this.createTask(() => fn((value) => started.announce(value)), options),
    );
    this.#starting ??= new WeakMap();
    this.#starting.set(started.task, started);
    return await started.wait();
  }

  /**
   * Cancels the group's tasks and its body. Once they have ended, `taskGroup` returns without an error:
   * with `undefined`, whatever its type says, if the body was cut short.
   */
  cancel(): void {
    if (this.#aborting || this.#finished) return;
    const error = cancellation(this.#scope);
    this.#abort(error);
    this.#scope.cancel(error, inOwnStep(this.#scope));
  }

  /** @internal */
  run<T>(body: (group: TaskGroup) => T | PromiseLike<T>): Promise<T> {
    return this.#scope.run((fn) => this.#supervise(fn), body);
  }

  get #finished(): boolean {
    return this.#bodyEnded && this.#children.size === 0;
  }

  async #supervise<T>(body: (group: TaskGroup) => T | PromiseLike<T>): Promise<T> {
    const scope = this.#scope;
    let result: T | undefined;
    let receipts: Receipt[] | undefined;
    let failure: [unknown] | undefined;
    try {
      scope.result = result = await attempt(interruptibleIf(this.#interruptible, () => body(this)));
      receipts = scope.transfer?.receiptsFor(result);
    } catch (error) {
      scope.cancelled = scope.cancellationBehind(error);
      if (scope.cancelled === undefined) failure = [error];
      this.#abort();
    }
    this.#bodyEnded = true;

    while (this.#children.size > 0) {
      try {
        // Under a scope that has ended by cancellation every wait is cancelled at once, and this loop would spin.
        await (this.#aborting && scope.cancelledWith !== undefined ? uncancellable(this.#join) : this.#join());
      } catch (error) {
        scope.cancelled = error as CancelledError;
        this.#abort();
      }
    }

    if (failure !== undefined) this.#errors.push(failure[0]);
    const { cancelled } = scope;
    if (this.#errors.length > 0 || (cancelled !== undefined && !scope.owns())) {
      // The caller gets an error, and so neither the body's result nor those of the tasks.
      discardResult(scope, result, receipts);
      for (const task of this.#unread.toReversed()) task.revoke(cancelled ?? cancellation(scope, undefined, scope));
    } else if (receipts !== undefined) {
      scope.noteTaken(receipts);
    }
    this.#unread = [];
    if (this.#errors.length > 0) throw aggregate(this.#errors, summarise(this.#errors));
    if (cancelled !== undefined) throw cancelled;
    return result as T;
  }

  readonly #join = (): Promise<void> => this.#emptied.wait(currentScope());

  readonly #onChildDone = (child: Task<unknown>): void => {
    this.#children.delete(child);
    if (this.#children.size === 0) this.#emptied.wakeAll();
    if (child.receipts !== undefined) this.#noteUnread(child);
    if (this.#starting?.get(child)?.takeOutcome() || child.state !== 'failed') return;
    this.#errors.push(child.exception());
    if (this.#aborting) return;
    const error = cancellation(this.#scope, undefined, this.#scope);
    hangUpWithin(this.#scope, error);
    this.#abort(error);
    this.#scope.cancel(error);
  };

  #noteUnread(child: Task<unknown>): void {
    // Dropping those that have been read at each power of two keeps the list short, at a constant cost for each.
    const { length } = this.#unread;
    if ((length & (length - 1)) === 0) this.#unread = this.#unread.filter((task) => task.receipts !== undefined);
    this.#unread.push(child);
  }

  #abort(error?: CancelledError): void {
    if (this.#aborting) return;
    this.#aborting = true;
    const reason = error ?? cancellation(this.#scope, undefined, this.#scope);
    for (const child of this.#children) if (!this.#starting?.get(child)?.cancelledTask) cancelMember(child, reason);
  }
}

function summarise(errors: readonly unknown[]): string {
  const [first] = errors;
  const what = first instanceof Error ? `${first.name}: ${first.message}` : show(first);
  return `A task group failed with ${errors.length === 1 ? what : `${errors.length} errors, first ${what}`}`;
}

/**
 * Runs `body`, waits for every task that the group started, and gives the body's result: `undefined`, whatever the
 * type says, if `group.cancel()` cut the body short. The first failure cancels the body and all the other tasks.
 * If cancelled, so are they all, and it ends when they have.
 * @throws {AggregateError} with the errors of the tasks and the body.
 * @example
 * ```ts
 * import { sleep, taskGroup } from 'asyncio-ts';
 *
 * const page = await taskGroup(async (group) => {
 *   // If either task fails, the other is cancelled.
 *   const user = group.createTask(() => sleep(10, 'Ada'));
 *   const orders = group.createTask(() => sleep(20, ['tea']));
 *   return { user: await user, orders: await orders };
 * });
 * console.log(page);
 * ```
 */
export function taskGroup<T>(body: (group: TaskGroup) => T | PromiseLike<T>, options?: InterruptOption): Promise<T> {
  if (typeof body !== 'function') return Promise.reject(badFunction('taskGroup', body));
  return attempt(() => new TaskGroup(body, wantsInterrupts('taskGroup', options)).run(body));
}
