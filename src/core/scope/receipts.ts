// A function may take an item and return it, only for that result to reach nobody: it loses a race, or the gather
// around it is cancelled. So an item travels with a receipt, by which it goes back to the front of its queue.

/** Where an item or a permit came from. */
export interface ItemSource<T = never> {
  giveBack(item: T): void;
}

export interface Receipt {
  readonly source: ItemSource;
  readonly item: unknown;
}

/** A result is searched for its items up to this many values, and up to 16 more for each item. */
const MOST_SEARCHED = 1000;

/**
 * Picks the receipts of the items that `result` is or holds, in arrays and plain objects of any depth. An item that the
 * function did not return has been used, and must not go back.
 */
export function receiptsIn(result: unknown, receipts: Receipt[]): Receipt[] | undefined {
  if (receipts.length === 1 && Object.is(receipts[0]?.item, result)) return receipts;
  // Items may be equal, so each time that a value occurs, it accounts for one of them.
  const missing = new Map<unknown, number>();
  for (const { item } of receipts) missing.set(item, (missing.get(item) ?? 0) + 1);
  let left = receipts.length;
  const values = [result];
  const limit = MOST_SEARCHED + 16 * receipts.length;
  for (const value of values) {
    if (takeOne(missing, value)) {
      if (--left === 0) return receipts;
    } else {
      for (const inner of contentsOf(value)) if (values.length < limit) values.push(inner);
    }
  }
  // Of equal items, the earlier ones count as the used ones.
  const found = receipts.filter(({ item }) => !takeOne(missing, item));
  return found.length > 0 ? found : undefined;
}

function takeOne(counts: Map<unknown, number>, value: unknown): boolean {
  const count = counts.get(value);
  if (count) counts.set(value, count - 1);
  return Boolean(count);
}

function contentsOf(value: unknown): unknown[] {
  if (Array.isArray(value)) return value;
  if (typeof value !== 'object' || value === null) return [];
  const prototype: unknown = Object.getPrototypeOf(value);
  // This test also knows the plain objects of another realm. Reading the descriptors calls no getter.
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return [];
  return Object.values(Object.getOwnPropertyDescriptors(value)).flatMap((one) => ('value' in one ? [one.value] : []));
}

/** Puts the items back, the last one first, so that they keep their order. */
export function giveBack(receipts: readonly Receipt[]): void {
  for (const { source, item } of receipts.toReversed()) source.giveBack(item as never);
}
