import { Attachment } from '../core/scope/attachment.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import type { TaskScope } from '../core/task/task.js';
import { SourceIterator } from '../core/wait/iterate.js';
import { AGAIN, END, stop } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { checkCount, checkNotDirect, checkOptions, show } from '../util/check.js';
import { Deque } from '../util/deque.js';
import { checkOptionNames } from '../util/options.js';
import { QueueFull } from './errors.js';

/** The options of `Broadcast.subscribe`. */
export interface SubscribeOptions {
  /** The most items that it keeps unread. The default is 1,024. */
  maxsize?: number | undefined;
  /**
   * What becomes of an item that finds it full. `'wait'`, the default, holds up `publish`. `'drop-oldest'` makes room.
   * `'error'` ends the subscription, whose loop throws `QueueFull` after the items that it has.
   */
  overflow?: 'wait' | 'drop-oldest' | 'error' | undefined;
}

const OVERFLOWS = ['wait', 'drop-oldest', 'error'];

/** Ends a subscription when the scope that made it ends by cancellation. */
class ScopeTie extends Attachment {
  readonly #subscription: Pick<Subscription, 'end' | 'leave'>;

  constructor(subscription: Pick<Subscription, 'end' | 'leave'>) {
    super();
    this.#subscription = subscription;
    this.attachTo(currentScope());
  }

  override onCancelled(): void {
    this.#subscription.end();
  }

  override onScopeEnd(scope: Scope): void {
    super.onScopeEnd(scope);
    const { task } = scope as Partial<TaskScope>;
    task?.listen({ wake: () => task.state === 'failed' && this.#subscription.leave() });
  }
}

/**
 * One subscriber's items from a `Broadcast`. It ends when it is disposed of, or when the scope that made it ends by
 * cancellation. One whose loop was left, or whose task failed, is not waited for: once full, it ends as with `'error'`.
 */
export class Subscription<T = unknown> implements AsyncIterable<T>, Disposable {
  /** @internal */
  ended = false;
  readonly #maxsize: number;
  readonly #overflow: string;
  /** Tells the broadcast that it has ended, or may no longer hold it up. */
  readonly #notify: () => void;
  readonly #tie: ScopeTie;
  #items = new Deque<T>();
  #dropped = 0;
  #overflowed = false;
  #left = false;
  readonly #readers: WaitQueue<IteratorResult<T>> = new WaitQueue({
    describe: () => 'the next item of a Broadcast',
    take: (_, scope) => this.#tryNext(scope),
    abandon: (woken) => woken && this.#readers.wakeOne(),
  });

  /** @internal */
  constructor(options: SubscribeOptions | undefined, notify: () => void) {
    checkNotDirect(notify !== undefined, 'Subscription', 'Use broadcast.subscribe()');
    if (options !== undefined) checkOptions('subscribe', options, '{ maxsize: 100 }');
    checkOptionNames('subscribe', options, ['maxsize', 'overflow']);
    const { maxsize = 1024, overflow = 'wait' } = options ?? {};
    checkCount('The maxsize of subscribe', maxsize, 1);
    if (!OVERFLOWS.includes(overflow)) {
      throw new RangeError(
        `The overflow option of subscribe got ${show(overflow)}. Pass 'wait', 'drop-oldest' or 'error'.`,
      );
    }
    this.#maxsize = maxsize;
    this.#overflow = overflow;
    this.#notify = notify;
    this.#tie = new ScopeTie(this);
  }

  /** How many items it has lost to an overflow. */
  get dropped(): number {
    return this.#dropped;
  }

  /**
   * Gives its items until it ends. If cancelled, nothing is removed.
   * @throws {QueueFull} if an overflow ended it.
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const iterator = new SourceIterator(
      () => this.#next(),
      (item: T) => this.giveBack(item),
    );
    iterator.return = () => {
      this.leave();
      return SourceIterator.prototype.return.call(iterator);
    };
    return iterator;
  }

  /** Unsubscribes, and drops the items that are unread. */
  [Symbol.dispose](): void {
    this.#items = new Deque();
    this.#overflowed = false;
    this.end();
  }

  /** @internal */
  get holdsUp(): boolean {
    const full = this.#items.size >= this.#maxsize;
    return full && this.#overflow === 'wait' && !this.ended && !this.#left;
  }

  /** @internal */
  deliver(item: T): void {
    if (this.#items.size >= this.#maxsize) {
      this.#dropped++;
      this.#overflowed = this.#overflow !== 'drop-oldest';
      if (this.#overflowed) {
        this.end();
        return;
      }
      this.#items.shift();
    }
    this.#items.push(item);
    this.#readers.wakeOne();
  }

  /** @internal */
  end(): void {
    this.ended = true;
    this.#tie.detach();
    this.#readers.wakeAll();
    this.#notify();
  }

  /** @internal */
  leave(): void {
    this.#left = true;
    this.#notify();
  }

  #next(): Promise<IteratorResult<T>> {
    this.#left = false;
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    try {
      const step = this.#tryNext(scope);
      return step === AGAIN ? this.#readers.wait(scope) : Promise.resolve(step);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #tryNext(scope: Scope): IteratorResult<T> | typeof AGAIN {
    if (this.#items.size > 0) {
      const value = this.#items.shift();
      scope.noteTaken(this, value);
      this.#notify();
      return { done: false, value };
    }
    if (!this.#overflowed) return this.ended ? END : AGAIN;
    throw new QueueFull(
      `A subscriber fell more than its maxsize of ${this.#maxsize} behind, and was unsubscribed. ` +
        "Raise maxsize, or subscribe with overflow: 'drop-oldest'.",
    );
  }

  /** @internal */
  giveBack(item: T): void {
    this.#items.unshift(item);
    this.#readers.wakeOne();
  }
}
