// One attempt of merge to get an item.
import type { CancelledError } from '../core/errors.js';
import { captureContext, enter } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import type { SourceIterator } from '../core/wait/iterate.js';
import type { Wait } from '../core/wait/wait.js';

/** An item, and the iterator that it came from. */
export interface Taken<T> {
  readonly item: T;
  readonly from: SourceIterator<T>;
}

type Answer<T> = { step: IteratorResult<T>; from: SourceIterator<T> };

/** Asks each source for an item, and withdraws from the others as soon as one answers, before they can give theirs. */
export class Round<T> {
  readonly outcome: Promise<Answer<T>>;
  withdrawn = false;
  readonly #scope: Scope;
  readonly #unasked: SourceIterator<T>[];
  readonly #onSpare: (taken: Taken<T>) => void;
  readonly #waits: Wait[] = [];
  #decided = false;
  #resolve!: (answer: Answer<T>) => void;
  #reject!: (error: unknown) => void;

  /** @param onSpare receives an item that was already on its way when another source answered */
  constructor(scope: Scope, sources: Iterable<SourceIterator<T>>, onSpare: (taken: Taken<T>) => void) {
    this.#scope = scope;
    this.#unasked = [...sources].reverse();
    this.#onSpare = onSpare;
    this.outcome = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#ask();
  }

  withdraw(): void {
    this.withdrawn = true;
    this.#endWaits();
  }

  #ask(): void {
    if (this.#cancellation() !== undefined) return;
    for (let from = this.#unasked.pop(); from !== undefined; from = this.#unasked.pop()) {
      this.#listen(from);
      const wait = from.lastWait;
      if (wait === undefined) {
        this.#endWaits();
        return;
      }
      this.#waits.push(wait);
      if (wait.waiting) continue;
      // It only gives way to other tasks for a turn, and must not lose its own to the next source.
      const context = captureContext();
      this.#scope.scheduler.enqueue({
        describe: () => 'merge',
        run: () => enter(context, this.#scope, () => this.#ask(), undefined),
      });
      return;
    }
  }

  #listen(from: SourceIterator<T>): void {
    from.next().then(
      (step) => {
        if (this.#decide(true)) this.#resolve({ step, from });
        else if (!step.done) this.#onSpare({ item: step.value, from });
      },
      (error) => {
        if (this.#decide(false)) this.#reject(error);
      },
    );
  }

  /** Says whether this answer is the first. */
  #decide(succeeded: boolean): boolean {
    if (this.#decided) return false;
    this.#decided = true;
    // A cancellation that reached another wait too late to stop this answer is for the caller's next operation.
    const cancellation = this.#cancellation();
    if (succeeded && cancellation !== undefined) this.#scope.renew(cancellation, false);
    this.#endWaits();
    return true;
  }

  #cancellation(): CancelledError | undefined {
    return this.#waits.find((wait) => wait.cancellation !== undefined)?.cancellation;
  }

  #endWaits(): void {
    this.#unasked.length = 0;
    for (const wait of this.#waits) wait.endIteration();
  }
}
