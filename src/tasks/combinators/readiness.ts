// The handshake of group.start.
import { type CancelledError, InvalidStateError } from '../../core/errors.js';
import { Future } from '../../core/task/future.js';
import type { Task } from '../../core/task/task.js';
import { cancelMember } from '../interruptible/children.js';

/** What `group.start` waits for: the moment at which a new task says that it is ready. */
export class Readiness<T> extends Future<T> {
  readonly task: Task<unknown>;
  /** Whether it has cancelled the task, which the group must then not do again. */
  cancelledTask = false;
  #cancellation: CancelledError | undefined;

  constructor(start: () => Task<unknown>) {
    super();
    this.task = start();
  }

  announce(value: T): void {
    if (this.#cancellation !== undefined) return;
    if (!this.done()) this.setResult(value);
    else if (this.state === 'fulfilled')
      throw new InvalidStateError(`ready was called twice by ${this.task.describe()}. Call it once.`);
  }

  /** The task has ended. If that was before it was ready, this takes over its outcome, and says so. */
  takeOutcome(): boolean {
    if (this.done()) return false;
    const { task } = this;
    if (this.#cancellation !== undefined) {
      super.cancelWith(this.#cancellation);
      // An error from the task's clean-up fails the group, like that of any other task.
      return false;
    }
    task.markSeen();
    if (task.state !== 'fulfilled') this.settle(task.state, task.outcome);
    else
      this.setException(
        new InvalidStateError(`The ${task.describe()} ended before it was ready. Have it call ready(value).`),
      );
    return true;
  }

  /** The caller of `start` gets the cancellation only once the task has cleaned up. */
  override cancelWith(error: CancelledError): boolean {
    if (this.done()) return false;
    this.#cancellation ??= error;
    // If the task has been cancelled already, a second cancellation would cut its clean-up short.
    if (this.task.scope.requests === 0) this.cancelledTask = cancelMember(this.task, error);
    return true;
  }

  override describe(): string {
    return `${this.task.describe()} to be ready`;
  }
}
