// Lets merge and batch read an iterable that cannot be cancelled.
import { loopOf } from '../core/loop/loop.js';
import { currentScope } from '../core/scope/context.js';
import { rootOf } from '../core/scope/root.js';
import type { Scope } from '../core/scope/scope.js';
import type { Task } from '../core/task/task.js';
import { SourceIterator } from '../core/wait/iterate.js';
import { AGAIN, END, stop } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { asChildOf } from '../tasks/interruptible/children.js';
import { runInterruptibly } from '../tasks/interruptible/interruptible.js';

/**
 * Reads an iterable that is not ours through an iterator that is. A foreign `next` cannot be withdrawn, so it runs as a
 * task, and its item stays here until somebody asks again.
 */
export class ForeignSource<T> {
  readonly iterator: SourceIterator<T> = new SourceIterator(() => this.#next());
  readonly #source: AsyncIterator<T> | Iterator<T>;
  readonly #synchronous: boolean;
  #pull: Task<IteratorResult<T>> | undefined;
  #closed = false;
  readonly #readers: WaitQueue<IteratorResult<T>> = new WaitQueue({
    describe: () => 'the next item of an iterable',
    take: (_, scope) => this.#poll(scope),
  });

  constructor(source: AsyncIterator<T> | Iterator<T>, synchronous: boolean) {
    this.#source = source;
    this.#synchronous = synchronous;
  }

  /** Cancels a pending `next`, and closes the iterable. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#readers.wakeAll();
    const busy = this.#pull?.cancel();
    const closed = (async () => this.#source.return?.())();
    // A generator's `return` waits behind its `next`, which may await a promise that never settles.
    if (busy) closed.catch(() => {});
    else await closed;
  }

  async #next(): Promise<IteratorResult<T>> {
    const scope = currentScope();
    if (scope.mustStop()) return await stop(scope);
    const step = this.#poll(scope);
    return step === AGAIN ? await this.#readers.wait(scope) : step;
  }

  #poll(scope: Scope): IteratorResult<T> | typeof AGAIN {
    if (this.#closed) return END;
    if (this.#synchronous) return this.#note(() => this.#source.next() as IteratorResult<T>);
    const pull = this.#pull ?? this.#startPull(scope);
    if (!pull.done()) return AGAIN;
    this.#pull = undefined;
    return this.#note(() => pull.result());
  }

  #startPull(scope: Scope): Task<IteratorResult<T>> {
    const next = (): Promise<IteratorResult<T>> => runInterruptibly(() => this.#source.next());
    const pull = asChildOf(scope, loopOf(rootOf(scope)).createTask(next, { name: 'next' }));
    this.#pull = pull;
    const wake = (): void => {
      pull.markWatched();
      this.#readers.wakeAll();
    };
    pull.listen({ wake });
    return pull;
  }

  /** An iterator that has ended or thrown needs no closing. */
  #note(read: () => IteratorResult<T>): IteratorResult<T> {
    this.#closed = true;
    const step = read();
    this.#closed = step.done === true;
    return step;
  }
}
