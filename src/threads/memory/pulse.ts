// How one thread learns that another has died, when that one ran no `finally` and nobody holds its Worker.
//
// A thread parks *tokens* at its seat: calls of `Atomics.waitAsync` that nobody awaits. V8 drops them when it destroys
// the thread, and not before. So `Atomics.notify` on the seat finds a token if the thread lives, however long it has
// been paused, and none if it can never run again. A mere timeout could not tell the two apart.
//
// Each look uses a token up. The seat's word counts them: it is raised after one is parked and lowered before one is
// taken, so a living thread always has a token for whoever managed to lower it.
import { threadId } from 'node:worker_threads';

/** A thread's seat in the signal buffer is this plus its `threadId`, which Node never reuses. */
export const SEATS = 96;
export const MOST_SEATS = 2 ** 24;
export const TOKENS = 40;
export const OWN_SEAT: number = SEATS + threadId;

/** A view of the signal buffer that reaches `seat`. */
export function viewUpTo(buffer: SharedArrayBuffer, seat: number): Int32Array {
  if (seat >= MOST_SEATS) throw new RangeError('A process that has started 2^24 threads cannot use shared queues.');
  const size = 4 * (seat + 1);
  try {
    if (buffer.byteLength < size) buffer.grow(size);
  } catch (error) {
    // Another thread may just have grown it further.
    if (buffer.byteLength < size) throw error;
  }
  return new Int32Array(buffer, 0, seat + 1);
}

export function parkTokens(signals: Int32Array): void {
  for (let count = Atomics.load(signals, OWN_SEAT); count < TOKENS; count = Atomics.load(signals, OWN_SEAT)) {
    if (Atomics.waitAsync(signals, OWN_SEAT, count).async) Atomics.add(signals, OWN_SEAT, 1);
  }
}

export function dropTokens(signals: Int32Array): void {
  Atomics.notify(signals, OWN_SEAT, Atomics.exchange(signals, OWN_SEAT, 0));
}

/**
 * Whether the thread at `seat` is known to be dead. `silence` is how long it has held things up since the last look.
 * Looks come at ever longer intervals, from 2 ms, so that the tokens last through a pause of twelve hours.
 */
export function hasDied(buffer: SharedArrayBuffer, seat: number, silence: number): boolean | undefined {
  const signals = viewUpTo(buffer, seat);
  const count = Atomics.load(signals, seat);
  if (count === 0 || silence < 2 * 1.5 ** (TOKENS - count)) return undefined;
  if (Atomics.compareExchange(signals, seat, count, count - 1) !== count) return undefined;
  return Atomics.notify(signals, seat, 1) === 0;
}
