// What a queue needs of its shared memory, in whichever order it keeps the items.
import type { AGAIN } from '../../core/wait/wait.js';
import type { EncodedItem } from './encoded-item.js';
import type { Gate, Gates } from './gates.js';

/** What `get` gives once the queue is shut down and empty. */
export const EXHAUSTED: unique symbol = Symbol('exhausted');
/** In place of a ticket, which is odd: the lock was taken, or there is no longer a reason to wait. */
export const BUSY = 0;
export const READY = 2;

export interface StoreState {
  count: number;
  full: boolean;
  unfinished: number;
  closed: boolean;
}

/**
 * The transactions on a shared queue. None waits for an item or for room: it gives `AGAIN`. With `patient` it waits
 * for a lock, and without it that too is a reason for `AGAIN`. docs/shared-memory.md gives the invariants.
 *
 * Each opens its gate *before* it commits. Were it after, a thread could die in between and leave the others asleep.
 * This way they cannot go back to sleep without its lock, which is where they find out.
 */
export interface SharedStore {
  readonly gates: Gates;
  /** The size in bytes of the largest item that fits when there is no other. */
  readonly largest: number;
  /**
   * Gives false if the queue is shut down. An item that is `returning` from a getter is let in beyond `maxsize`, and
   * after a shutdown that kept the queue's items.
   */
  put(encoded: EncodedItem, patient: boolean, returning?: boolean): boolean | typeof AGAIN;
  get(patient: boolean): EncodedItem | typeof AGAIN | typeof EXHAUSTED;
  join(patient: boolean): undefined | typeof AGAIN;
  /** Marks `gate` under the lock of those who open it, and gives the ticket to sleep with. A putter gives its `size`. */
  ticket(gate: Gate, size: number, patient: boolean): number;
  /** Says whether there was an unfinished item. */
  taskDone(): boolean;
  shutdown(immediate: boolean): void;
  state(): StoreState;
}
