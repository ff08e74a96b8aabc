import type { Scope } from '../../core/scope/scope.js';
import { TaskScope } from '../../core/task/task.js';
import { show } from '../../util/check.js';
import { Deque } from '../../util/deque.js';
import { warnOnce } from '../../util/warn.js';
import type { Delivery } from '../protocol/exchange.js';
import type { LoopPace } from './loop-pace.js';

export interface HeldItem {
  readonly delivery: Delivery;
  /** Of the `for await` loop that took it, if one did. */
  readonly pace: LoopPace | undefined;
}

interface LeaseHolder {
  readonly items: Deque<HeldItem>;
  /** Its last `taskDone` left it holding newer items. */
  lagging: boolean;
  /** Called when its task ends. */
  wake(): void;
}

/** Which task holds which items. Code outside any task counts as one holder for each loop, which never ends. */
export class LeasesByTask {
  readonly #holders = new Map<Scope, LeaseHolder>();
  readonly #giveBack: (delivery: Delivery) => void;

  constructor(giveBack: (delivery: Delivery) => void) {
    this.#giveBack = giveBack;
  }

  add({ owner }: Scope, item: HeldItem): void {
    const known = this.#holders.get(owner);
    const holder = known ?? { items: new Deque<HeldItem>(), lagging: false, wake: () => this.#release(owner) };
    holder.items.push(item);
    if (known !== undefined) return;
    this.#holders.set(owner, holder);
    if (!(owner instanceof TaskScope)) return;
    if (owner.task === undefined) holder.wake();
    else owner.task.listen(holder);
  }

  /** Whether the scope's task holds any item. */
  has({ owner }: Scope): boolean {
    return Boolean(this.#holders.get(owner)?.items.size);
  }

  /** Removes the oldest item that the scope's task holds. */
  shift({ owner }: Scope): HeldItem | undefined {
    const holder = this.#holders.get(owner);
    if (!holder?.items.size) return undefined;
    holder.lagging = holder.items.size > 1;
    return holder.items.shift();
  }

  /**
   * A turn of the task's loop is over. If the task acknowledged an older item and kept the newest, it most likely
   * skipped `taskDone` for an item that failed. A task that acknowledges a whole batch at once is not warned.
   */
  warnIfLagging({ owner }: Scope, name: string): void {
    if (!this.#holders.get(owner)?.lagging) return;
    warnOnce(
      'ASYNCIO_REDIS_ACKNOWLEDGED_OLDER',
      name,
      `taskDone on the queue ${show(name)} acknowledged an item from an earlier turn of the loop, not the newest one. ` +
        'If that earlier item had failed, it is lost. Use consume(queue, handler), which acknowledges the right item.',
    );
  }

  /** Forgets every holder, and gives nothing back. */
  clear(): void {
    for (const [owner, holder] of this.#holders) if (owner instanceof TaskScope) owner.task?.unlisten(holder);
    this.#holders.clear();
  }

  #release(owner: Scope): void {
    const { items } = this.#holders.get(owner) as LeaseHolder;
    this.#holders.delete(owner);
    while (items.size > 0) this.#giveBack(items.shift().delivery);
  }
}
