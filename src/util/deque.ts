const SMALLEST = 8;
/** Below this size, giving memory back costs more than it saves. */
const KEPT = 1024;

/** A ring buffer with O(1) `push`, `shift` and `pop`, which shrinks as it empties. */
export class Deque<T> {
  size = 0;
  #slots: (T | undefined)[] = new Array(SMALLEST).fill(undefined);
  #head = 0;

  push(item: T): void {
    if (this.size === this.#slots.length) this.#resize(this.size * 2);
    this.#slots[(this.#head + this.size++) & (this.#slots.length - 1)] = item;
  }

  /** Adds an item as if it were the oldest. */
  unshift(item: T): void {
    if (this.size === this.#slots.length) this.#resize(this.size * 2);
    this.#head = (this.#head - 1) & (this.#slots.length - 1);
    this.#slots[this.#head] = item;
    this.size++;
  }

  /** The oldest item, if there is one. */
  peek(): T | undefined {
    return this.#slots[this.#head];
  }

  /** The item that has `index` older ones before it, which must exist. */
  at(index: number): T {
    return this.#slots[(this.#head + index) & (this.#slots.length - 1)] as T;
  }

  /** Removes the oldest item, which must exist. */
  shift(): T {
    const index = this.#head;
    this.#head = (index + 1) & (this.#slots.length - 1);
    return this.#take(index);
  }

  /** Removes the newest item, which must exist. */
  pop(): T {
    return this.#take((this.#head + this.size - 1) & (this.#slots.length - 1));
  }

  /** The items, oldest first. */
  toArray(): T[] {
    return Array.from(
      { length: this.size },
      (_, index) => this.#slots[(this.#head + index) & (this.#slots.length - 1)] as T,
    );
  }

  #take(index: number): T {
    const slots = this.#slots;
    const item = slots[index] as T;
    slots[index] = undefined;
    if (--this.size < slots.length >> 3 && slots.length > KEPT) this.#resize(slots.length >> 2);
    return item;
  }

  #resize(capacity: number): void {
    const old = this.#slots;
    const slots = new Array<T | undefined>(capacity).fill(undefined);
    for (let index = 0; index < this.size; index++) slots[index] = old[(this.#head + index) & (old.length - 1)];
    this.#slots = slots;
    this.#head = 0;
  }
}
