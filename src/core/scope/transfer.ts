import { currentDrain } from '../scheduler/drain.js';
import { type ItemSource, type Receipt, receiptsIn } from './receipts.js';

/** Of the items that a function takes in a row, this many can go back, besides the last one. */
const MOST_EARLIER = 100;

/**
 * The last time that an item, a permit or some bytes changed hands in a scope. What happened "just now" happened in
 * the present drain of the microtask queue, so the function cannot have waited for anything real since.
 */
export class Transfer {
  /** The drains of the last transfer, and of the last one that gave the function data. */
  drain = 0;
  takeDrain = 0;
  /** The item that it gave, and the way to put it back. For several items, `from` is their receipts. */
  from: ItemSource | Receipt[] | undefined = undefined;
  item: unknown = undefined;
  /** The items that were taken just before that one, as in `[await a.get(), await b.get()]`. */
  #earlier: Receipt[] | undefined = undefined;

  get justNow(): boolean {
    return this.drain === currentDrain();
  }

  get tookJustNow(): boolean {
    return this.takeDrain === currentDrain();
  }

  note(taken: boolean, from: ItemSource | Receipt[] | undefined, item: unknown): void {
    if (from === undefined || Array.isArray(from) || !this.justNow) this.#earlier = undefined;
    else if (this.#earlier === undefined) this.#earlier = this.receipts()?.slice();
    else if (this.#earlier.length < MOST_EARLIER)
      this.#earlier.push({ source: this.from as ItemSource, item: this.item });
    this.drain = currentDrain();
    if (taken) this.takeDrain = this.drain;
    this.from = from;
    this.item = item;
  }

  /** The function has gone on to something else, so its items count as used. */
  forgetItems(): void {
    this.from = this.item = this.#earlier = undefined;
  }

  /** A nested scope has ended, and its result goes to the function of `parent`. */
  passTo(parent: { noteTaken(from: Transfer['from'], item: unknown, taken: boolean): void }): void {
    if (this.justNow) parent.noteTaken(this.#earlier ? this.receipts() : this.from, this.item, this.tookJustNow);
  }

  /** The receipts of what was taken just now. */
  receipts(): Receipt[] | undefined {
    const { from, item } = this;
    if (from === undefined || !this.justNow) return undefined;
    return Array.isArray(from) ? from : [...(this.#earlier ?? []), { source: from, item }];
  }

  /** The receipts of the items in `result` that were taken just now. */
  receiptsFor(result: unknown): Receipt[] | undefined {
    const receipts = this.receipts();
    return receipts && receiptsIn(result, receipts);
  }
}
