import { currentDrain } from '../scheduler/drain.js';
import { type ItemSource, type Receipt, receiptsIn } from './receipts.js';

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

  get justNow(): boolean {
    return this.drain === currentDrain();
  }

  get tookJustNow(): boolean {
    return this.takeDrain === currentDrain();
  }

  note(taken: boolean, from: ItemSource | Receipt[] | undefined, item: unknown): void {
    this.drain = currentDrain();
    if (taken) this.takeDrain = this.drain;
    this.from = from;
    this.item = item;
  }

  /** The function has gone on to something else, so its item counts as used. */
  forgetItem(): void {
    this.from = this.item = undefined;
  }

  /** The receipts of what was taken just now. */
  receipts(): Receipt[] | undefined {
    const { from, item } = this;
    if (from === undefined || !this.justNow) return undefined;
    return Array.isArray(from) ? from : [{ source: from, item }];
  }

  /** The receipts of the items in `result` that were taken just now. */
  receiptsFor(result: unknown): Receipt[] | undefined {
    const receipts = this.receipts();
    return receipts && receiptsIn(result, receipts);
  }
}
