import { currentScope } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { AGAIN, type Source, stop, Wait, type Waiter } from '../core/wait/wait.js';
import { abortable } from '../tasks/abort-signal.js';
import { show, type TimeoutOptions } from '../util/check.js';
import { timeLimitOf } from '../util/options.js';
import { QueueEmpty, QueueShutDown } from './errors.js';
import { Queue } from './queue.js';

/** What {@link select} gives: one of the queues, and the item taken from it. */
export type Selected<Q> = Q extends Queue<infer T> ? { queue: Q; item: T } : never;

type Choice = { queue: Queue; item: unknown };

/** Holds a place among the getters of every queue. The first to be woken gives up the others. */
class Selection implements Source<Choice, undefined> {
  readonly #queues: readonly Queue[];
  readonly #places = new Map<Queue, Waiter>();
  #waker: Queue | undefined;

  constructor(queues: readonly Queue[]) {
    this.#queues = queues;
  }

  poll(scope: Scope, preferred?: Queue): Choice | typeof AGAIN {
    const queue = preferred?.empty() === false ? preferred : this.#queues.find((one) => !one.empty());
    if (queue !== undefined) return { queue, item: queue.tryGet(scope) };
    if (this.#queues.some((one) => !one.exhausted)) return AGAIN;
    throw new QueueShutDown('Every queue given to select is shut down and empty');
  }

  lineUp(wait: Wait<Choice, undefined>): void {
    for (const queue of this.#queues) {
      const wake = (): void => {
        this.#waker = queue;
        this.#places.delete(queue);
        this.withdraw();
        wait.wake();
      };
      const place = { ahead: undefined, behind: undefined, waiting: true, wake };
      this.#places.set(queue, place);
      queue.getters.join(place);
    }
  }

  /** The line that woke it, whose other waiters must not overtake it. */
  get orderGroup(): unknown {
    return this.#waker?.getters;
  }

  describe(): string {
    return `select over ${this.#queues.length} queues`;
  }

  take(wait: Wait<Choice, undefined>): Choice | typeof AGAIN {
    const waker = this.#waker as Queue;
    waker.getters.woken--;
    const choice = this.poll(wait.scope, waker);
    if (choice === AGAIN) this.lineUp(wait);
    return choice;
  }

  withdraw(): void {
    for (const [queue, place] of this.#places) queue.getters.leave(place);
    this.#places.clear();
  }

  abandon(_: unknown, woken: boolean): void {
    if (!woken) return;
    const waker = this.#waker as Queue;
    waker.getters.woken--;
    waker.passOn(true);
  }

  timedOut(): Error {
    return new QueueEmpty('No item arrived in time on any of the queues');
  }
}

/**
 * Takes exactly one item from exactly one of `queues`, waiting until one has an item. If several have, the earliest
 * in the list wins. If cancelled, nothing is removed.
 * @throws {QueueEmpty} after `timeout` milliseconds.
 * @throws {QueueShutDown} once all the queues are shut down and empty.
 */
export async function select<Q extends Queue<unknown>>(
  queues: readonly Q[],
  options?: TimeoutOptions,
): Promise<Selected<Q>> {
  const timeout = timeLimitOf('select', options);
  if (options?.signal) return abortable(options, (rest) => select(queues, rest));
  if (!Array.isArray(queues) || !queues.every((queue) => queue instanceof Queue)) {
    throw new TypeError(`select needs a list of in-process queues but got ${show(queues)}. Write select([a, b]).`);
  }
  if (queues.length === 0) throw new RangeError('select got an empty list, and would never end. Pass a queue.');
  const scope = currentScope();
  if (scope.mustStop()) await stop(scope);
  const selection = new Selection([...new Set(queues)]);
  const choice = selection.poll(scope);
  if (choice !== AGAIN) return choice as Selected<Q>;
  if (timeout <= 0) throw selection.timedOut();
  const wait = new Wait(scope, selection, undefined);
  selection.lineUp(wait);
  if (timeout !== Infinity) wait.limit(timeout);
  return (await wait.begin()) as Selected<Q>;
}
