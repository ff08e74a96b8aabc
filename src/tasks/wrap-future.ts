import { Future, type State } from '../core/task/future.js';
import { isThenable, show } from '../util/check.js';

/**
 * A future that something outside the loop will settle, so a virtual clock waits for it and it is never a deadlock.
 * @internal
 */
export class ExternalFuture<T> extends Future<T> {
  readonly #description: string;
  readonly #release = this.root.scheduler.externalWaits.hold();

  constructor(description: string) {
    super();
    this.#description = description;
  }

  override settle(state: State, outcome: unknown): void {
    this.#release();
    super.settle(state, outcome);
  }

  override describe(): string {
    return this.#description;
  }
}

/**
 * Gives a future with the outcome of `promise`. Cancelling it walks away: the work behind the promise goes on,
 * and its result or rejection is dropped.
 */
export function wrapFuture<T>(promise: PromiseLike<T>): Future<T> {
  if (promise instanceof Future) return promise;
  if (!isThenable(promise)) {
    throw new TypeError(`wrapFuture needs a promise but got ${show(promise)}. Write wrapFuture(work()).`);
  }
  const future = new ExternalFuture<T>('a wrapped promise');
  relay(promise, future);
  return future;
}

/** Lets go of the future once it is cancelled, because the promise may live for ever. */
function relay<T>(promise: PromiseLike<T>, target: Future<T> | undefined): void {
  target?.listen({ wake: () => (target = undefined) });
  Promise.resolve(promise).then(
    (result) => target?.setResult(result),
    (error) => target?.setException(error),
  );
}
