// V8 reads an item by recursion, and needs more stack for that than to write it. An item that the main thread could
// not read would be lost in `get`, so `put` refuses it.
import { decode } from '../../codec/index.js';

/** With its default stack, the main thread reads 1,500 levels on the Node that reads fewest. */
const DEEPEST = 1000;

function membersOf(value: object): Iterable<unknown> | undefined {
  if (value instanceof Map) return [...value.keys(), ...value.values()];
  if (value instanceof Set) return value;
  const keys = value instanceof Error ? ['cause'] : Object.keys(value);
  const hidden = keys.some((key) => Object.getOwnPropertyDescriptor(value, key)?.get !== undefined);
  return hidden ? undefined : keys.map((key) => Reflect.get(value, key));
}

/** False if `value` is known to have at most `levels`. It runs no getter, so behind one there may be more. */
function mayExceed(value: unknown, levels: number, met: Set<object>): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || met.has(value)) return false;
  const members = levels > 0 ? membersOf(value) : undefined;
  if (members === undefined) return true;
  met.add(value);
  for (const member of members) if (mayExceed(member, levels - 1, met)) return true;
  return false;
}

/** Throws if `item`, which `bytes` encode, is nested too deeply. */
export function checkDepth(item: unknown, bytes: Buffer): void {
  // Every level takes some bytes.
  if (bytes.length <= 2 * DEEPEST || !mayExceed(item, DEEPEST, new Set())) return;
  let cause: unknown;
  try {
    // The copy has no getters.
    if (!mayExceed(decode(bytes), DEEPEST, new Set())) return;
  } catch (error) {
    cause = error;
  }
  const message = `A shared queue cannot take an item nested more than ${DEEPEST} deep. Put it in a flatter form.`;
  throw new RangeError(message, cause === undefined ? undefined : { cause });
}
