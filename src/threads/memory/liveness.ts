// How one thread learns that another has died, when that one ran no `finally` and nobody holds its Worker.
//
// A thread parks *tokens* at its slot: calls of `Atomics.waitAsync` that nobody awaits. V8 drops them when it destroys
// the thread, and not before. So `Atomics.notify` on the slot finds a token if the thread lives, however long it has
// been paused, and none if it can never run again. A mere timeout could not tell the two apart.
//
// Each look uses a token up. The slot's word counts them: it is raised after one is parked and lowered before one is
// taken, so a living thread always has a token for whoever managed to lower it.
import { threadId } from 'node:worker_threads';

/** A thread's slot in the gate buffer is this plus its `threadId`, which Node never reuses. */
export const SLOTS = 96;
export const MOST_SLOTS = 2 ** 24;
export const TOKENS = 40;
export const OWN_SLOT: number = SLOTS + threadId;

/** A view of the gate buffer that reaches `slot`. */
export function viewUpTo(buffer: SharedArrayBuffer, slot: number): Int32Array {
  if (slot >= MOST_SLOTS) throw new RangeError('A process that has started 2^24 threads cannot use shared queues.');
  const size = 4 * (slot + 1);
  try {
    if (buffer.byteLength < size) buffer.grow(size);
  } catch (error) {
    // Another thread may just have grown it further.
    if (buffer.byteLength < size) throw error;
  }
  return new Int32Array(buffer, 0, slot + 1);
}

export function parkTokens(gates: Int32Array): void {
  for (let count = Atomics.load(gates, OWN_SLOT); count < TOKENS; count = Atomics.load(gates, OWN_SLOT)) {
    if (Atomics.waitAsync(gates, OWN_SLOT, count).async) Atomics.add(gates, OWN_SLOT, 1);
  }
}

export function dropTokens(gates: Int32Array): void {
  Atomics.notify(gates, OWN_SLOT, Atomics.exchange(gates, OWN_SLOT, 0));
}

/**
 * Whether the thread at `slot` is known to be dead. `silence` is how long it has held things up since the last look.
 * Looks come at ever longer intervals, from 2 ms, so that the tokens last through a pause of twelve hours.
 */
export function hasDied(buffer: SharedArrayBuffer, slot: number, silence: number): boolean | undefined {
  const gates = viewUpTo(buffer, slot);
  const count = Atomics.load(gates, slot);
  if (count === 0 || silence < 2 * 1.5 ** (TOKENS - count)) return undefined;
  if (Atomics.compareExchange(gates, slot, count, count - 1) !== count) return undefined;
  return Atomics.notify(gates, slot, 1) === 0;
}
