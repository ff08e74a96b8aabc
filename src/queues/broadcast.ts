import { RESOLVED } from '../core/scheduler/drain.js';
import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { AGAIN, stop } from '../core/wait/wait.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { abortable } from '../tasks/abort-signal.js';
import type { TimeoutOptions } from '../util/check.js';
import { INSPECT } from '../util/inspect.js';
import { timeLimitOf } from '../util/options.js';
import { QueueFull, QueueShutDown } from './errors.js';
import { type SubscribeOptions, Subscription } from './subscription.js';

/** Gives each item to every subscriber, all in one order. */
export class Broadcast<T = unknown> {
  readonly #subscriptions = new Set<Subscription<T>>();
  /** The subscriber that was last found to hold up the publishers, which saves looking at all again. */
  #slowest: Subscription<T> | undefined;
  #closed = false;
  /** Only the first is ever woken, which keeps the items in the order of the calls. */
  readonly #publishers: WaitQueue<void, T> = new WaitQueue<void, T>({
    describe: () => 'Broadcast.publish',
    take: (item, scope) => {
      if (!this.#tryPublish(item, scope)) return AGAIN;
      this.#wakePublisher();
    },
    abandon: () => this.#wakePublisher(),
    timedOut: () => new QueueFull('A subscriber of the Broadcast stayed full'),
    keepsPlace: true,
  });

  /** How many subscriptions are open. */
  get subscribers(): number {
    return this.#subscriptions.size;
  }

  /**
   * Gives `item` to all who subscribe now, once each subscriber that chose to be waited for has room.
   * If cancelled, nobody gets it.
   * @throws {QueueFull} after `timeout` milliseconds.
   * @throws {QueueShutDown} once it is closed.
   */
  publish(item: T, options?: TimeoutOptions): Promise<void> {
    try {
      const timeout = timeLimitOf('publish', options);
      if (options?.signal) return abortable(options, (rest) => this.publish(item, rest));
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      const publishers = this.#publishers;
      const first = this.#closed || publishers.size === 0;
      if (first && this.#tryPublish(item, scope)) return RESOLVED;
      const published = publishers.wait(scope, item, timeout);
      this.#wakePublisher();
      return published;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Begins to collect the items that are published from now on. Dispose of the subscription to stop that. */
  subscribe(options?: SubscribeOptions): Subscription<T> {
    const subscription: Subscription<T> = new Subscription<T>(options, () => {
      if (subscription.ended) this.#subscriptions.delete(subscription);
      this.#wakePublisher();
    });
    this.#subscriptions.add(subscription);
    if (this.#closed || currentScope().cancelledWith !== undefined) subscription.end();
    return subscription;
  }

  /** Makes every `publish` fail from now on, and ends each subscriber's loop after the items that it already has. */
  close(): void {
    this.#closed = true;
    this.#publishers.wakeAll();
    for (const subscription of this.#subscriptions) subscription.end();
  }

  /** @internal */
  [INSPECT](): string {
    return `Broadcast <${this.#closed ? 'closed' : `${this.subscribers} subscribers, ${this.#publishers.waiting} waiting`}>`;
  }

  #isHeldUp(): boolean {
    if (this.#slowest?.holdsUp) return true;
    for (const subscription of this.#subscriptions) {
      this.#slowest = subscription;
      if (subscription.holdsUp) return true;
    }
    this.#slowest = undefined;
    return false;
  }

  #tryPublish(item: T, scope: Scope): boolean {
    if (this.#closed) throw new QueueShutDown('publish was called on a Broadcast that is closed');
    if (this.#isHeldUp()) return false;
    for (const subscription of this.#subscriptions) subscription.deliver(item);
    scope.noteTransfer(false);
    return true;
  }

  #wakePublisher(): void {
    const publishers = this.#publishers;
    if (publishers.waiting > 0 && publishers.woken === 0 && !this.#isHeldUp()) publishers.wakeOne();
  }
}
