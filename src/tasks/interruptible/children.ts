// The tasks of taskGroup, gather, race, any and map are children of the scope that made the call. No other task is.
import type { CancelledError } from '../../core/errors.js';
import { Attachment } from '../../core/scope/attachment.js';
import type { Scope } from '../../core/scope/scope.js';
import type { Future } from '../../core/task/future.js';
import { scopeOf, type Task, type TaskScope } from '../../core/task/task.js';
import { Interruption } from './interruption.js';

/** Lets an interruption reach a child. An ordinary cancellation is passed on by the call that started the child. */
class Child extends Attachment {
  readonly #scope: TaskScope;

  constructor(task: Task<unknown>, parent: Scope) {
    super();
    this.#scope = task.scope;
    this.attachTo(parent);
    task.listen(this);
  }

  override get child(): Scope | undefined {
    return this.#scope.superior === undefined ? undefined : this.#scope;
  }

  override onScopeEnd(scope: Scope): void {
    const child = this.#scope;
    this.attachTo(child.superior && scope);
    child.superior = this.holder;
    if (scope.state === 'closed' && child.inherit()) child.passDown();
  }

  /** The task is done. */
  wake(): void {
    this.detach();
  }
}

/** Makes a new `task` a child of `parent`. */
export function asChildOf<T extends Task<unknown>>(parent: Scope, task: T): T {
  const scope = parent.successor();
  if (scope.kind === 'root') return task;
  task.scope.superior = scope;
  if (!scope.interruptible) return task;
  task.scope.inherit();
  const interruption = scope.interruption as Interruption | undefined;
  if (interruption?.hasYetToReach(scope)) interruption.noteUnreached(task.scope);
  if (interruption !== undefined && scope.cancelledWith !== undefined) task.cancelWith(scope.cancelledWith);
  else new Child(task, scope);
  return task;
}

/** Undoes {@link asChildOf}, for `shield`. */
export function releaseChild(member: Future<unknown>): void {
  const scope = scopeOf(member);
  if (scope?.superior === undefined) return;
  scope.superior = undefined;
  if (scope.inherit()) scope.passDown();
}

/** Hangs up the requests of `scope` if it is under a deadline or the like. It still gets all the time that it needs. */
export function hangUpWithin(scope: Scope, error: CancelledError): void {
  if (scope.interruptible && !scope.ended && scope.interruption === undefined) new Interruption(scope, error).review();
}

/** Cancels a member of a race, a group or the like that is no longer wanted. */
export function cancelMember(member: Future<unknown>, error: CancelledError): boolean {
  const scope = scopeOf(member);
  if (scope?.started && scope.superior !== undefined) hangUpWithin(scope, error);
  return member.cancelWith(error);
}
