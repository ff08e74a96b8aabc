// The tasks of taskGroup, gather, race and map belong to the interruptible around the call. No other task does.
import type { CancelledError } from '../../core/errors.js';
import type { Scope } from '../../core/scope/scope.js';
import type { Task } from '../../core/task/task.js';
import { awaitedUnder, type Dependent, type InterruptibleScope, interruptibleOf } from './scope.js';

const children = new WeakMap<object, Child>();

class Child implements Dependent {
  readonly #task: Task<unknown>;
  readonly #interruptible: InterruptibleScope;

  constructor(task: Task<unknown>, interruptible: InterruptibleScope) {
    this.#task = task;
    this.#interruptible = interruptible;
    task.scope.interruptible = interruptible;
    interruptible.addDependent(this);
    task.listen(this);
  }

  awaited(): string[] {
    return awaitedUnder(this.#task.scope);
  }

  abandon(error: CancelledError): void {
    this.#task.scope.leaveBehind(error);
  }

  /** The task is done. */
  wake(): void {
    this.#interruptible.deleteDependent(this);
  }

  release(): void {
    this.#task.scope.interruptible = undefined;
    this.wake();
  }
}

/** Makes a new `task` part of the interruptible around `scope`, if there is one. */
export function asChildOf<T extends Task<unknown>>(scope: Scope, task: T): T {
  const interruptible = interruptibleOf(scope);
  if (interruptible?.ended) task.cancelWith(interruptible.cancellation as CancelledError);
  else if (interruptible !== undefined) children.set(task, new Child(task, interruptible));
  return task;
}

/** Undoes {@link asChildOf}, for `shield`. */
export function releaseChild(task: object): void {
  children.get(task)?.release();
}
