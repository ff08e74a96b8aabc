import type { Work } from '../../core/loop/loop.js';
import { DoneWatcher, Future } from '../../core/task/future.js';
import { checkWork, ensureFuture } from '../work.js';

class Shield<T> extends Future<T> {
  readonly #inner: Future<T>;

  constructor(inner: Future<T>) {
    super();
    this.#inner = inner;
    const watch = new DoneWatcher(this.root, inner, () => {
      if (this.done()) return;
      inner.markSeen();
      // Others may read the inner future too, so its items must not go back.
      inner.receipts = undefined;
      this.settle(inner.state, inner.outcome);
    });
    // A long-lived future must not collect the shields of all who gave up on it.
    this.listen({ wake: () => watch.stop() });
  }

  override describe(): string {
    return `shield(${this.#inner.describe()})`;
  }
}

/** Gives a future with the outcome of `work`. Cancelling that future, or whoever awaits it, leaves `work` running. */
export function shield<T>(work: Work<T>): Future<T> {
  checkWork('shield', work);
  const inner = ensureFuture(work);
  inner.onShielded();
  return inner.done() ? inner : new Shield(inner);
}
