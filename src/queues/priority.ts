// The default order of a PriorityQueue.
import { show } from '../util/check.js';

const NUMBER = 0;
const STRING = 1;
const ARRAY = 2;
const OTHER = 3;

function kindOf(value: unknown): number {
  if (typeof value === 'number' || typeof value === 'bigint') return NUMBER;
  if (typeof value === 'string') return STRING;
  return Array.isArray(value) ? ARRAY : OTHER;
}

/** By code point, as in Python. `<` would put an emoji before U+E000 to U+FFFF. */
function compareStrings(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a.charCodeAt(index) === b.charCodeAt(index)) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

/**
 * Orders numbers, bigints, strings, and arrays element by element. All else ties, and comes after those.
 * @param strict whether to refuse values of different kinds, or give them an order so that `get` can never fail
 */
export function comparePriorities(a: unknown, b: unknown, strict: boolean): number {
  const kind = kindOf(a);
  const other = kindOf(b);
  if (kind !== other) {
    if (!strict || kind === OTHER || other === OTHER) return kind - other;
    throw new TypeError(`A PriorityQueue cannot order ${show(a)} and ${show(b)}. Use one type, or pass { compare }.`);
  }
  if (kind === NUMBER) return (a as number) < (b as number) ? -1 : (a as number) > (b as number) ? 1 : 0;
  if (kind === STRING) return compareStrings(a as string, b as string);
  if (kind === OTHER || a === b) return 0;
  const [left, right] = [a as unknown[], b as unknown[]];
  for (let index = 0; index < left.length && index < right.length; index++) {
    const order = comparePriorities(left[index], right[index], strict);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

/** NaN is neither less nor greater than anything, and would scramble the items around it. */
export function checkPriority(item: unknown): void {
  if (!Number.isNaN(Array.isArray(item) ? item[0] : item)) return;
  throw new RangeError(`A PriorityQueue cannot order ${show(item)}. Give it a priority that is not NaN.`);
}
