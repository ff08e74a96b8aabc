import { AGAIN } from '../../../core/wait/wait.js';
import type { EncodedItem } from '../encoded-item.js';
import { Gate, type Gates } from '../gates.js';
import { Mutex } from '../mutex.js';
import { BUSY, EXHAUSTED, READY, type SharedStore, type StoreState } from '../store.js';
import { Arena } from './arena.js';
import { CLOSED, COUNT, EXTENTS, HEAD, JOURNALED, LOCK, TOP, UNFINISHED } from './layout.js';
import type { Order } from './orders.js';
import { Records } from './records.js';

const FIRST_SIZE = 4096;

/** The store for orders in which putters and getters work at the same end: one lock, and an undo journal. */
export class OrderedStore implements SharedStore {
  readonly gates: Gates;
  readonly largest: number;
  readonly #arena: Arena;
  readonly #mutex: Mutex;
  readonly #records: Records;
  readonly #order: Order;
  readonly #maxsize: number;

  static allocate(maxBytes: number): SharedArrayBuffer {
    const maxByteLength = 4 * EXTENTS + maxBytes - (maxBytes % 64);
    const buffer = new SharedArrayBuffer(Math.min(FIRST_SIZE, maxByteLength), { maxByteLength });
    new Int32Array(buffer)[TOP] = EXTENTS;
    return buffer;
  }

  constructor(buffer: SharedArrayBuffer, gates: Gates, maxsize: number, order: Order) {
    this.gates = gates;
    this.#arena = new Arena(buffer);
    this.#mutex = new Mutex(this.#arena.words, LOCK, gates, () => {
      this.#arena.rollBack();
      for (const gate of Object.values(Gate)) gates.reopen(gate);
    });
    this.#records = new Records(this.#arena, order.fields);
    this.largest = this.#records.largest();
    this.#order = order;
    this.#maxsize = maxsize;
  }

  put(encoded: EncodedItem, patient: boolean, returning = false): boolean | typeof AGAIN {
    return this.#transact(patient, AGAIN, (arena) => {
      if (arena.get(CLOSED) === 1 && !returning) return false;
      if (!(returning ? this.#records.fits(encoded.size) : this.#hasRoom(encoded.size))) return AGAIN;
      this.#order.add(arena, this.#records.store(encoded), encoded.priority);
      arena.set(COUNT, arena.get(COUNT) + 1);
      arena.setFloat(UNFINISHED, arena.getFloat(UNFINISHED) + 1);
      this.gates.open(Gate.Item);
      return true;
    });
  }

  get(patient: boolean): EncodedItem | typeof AGAIN | typeof EXHAUSTED {
    return this.#transact(patient, AGAIN, (arena) => {
      const count = arena.get(COUNT);
      if (count === 0) return arena.get(CLOSED) === 1 ? EXHAUSTED : AGAIN;
      const record = arena.get(HEAD);
      const encoded = this.#records.load(record);
      this.#order.removeHead(arena);
      if (count === 1) this.#records.clear();
      else this.#records.free(record);
      arena.set(COUNT, count - 1);
      this.gates.open(Gate.Room);
      return encoded;
    });
  }

  join(patient: boolean): undefined | typeof AGAIN {
    return this.#transact(patient, AGAIN, () => (this.#passes(Gate.Done, 0) ? undefined : AGAIN));
  }

  ticket(gate: Gate, size: number, patient: boolean): number {
    return this.#transact(patient, BUSY, () => (this.#passes(gate, size) ? READY : this.gates.mark(gate)));
  }

  taskDone(): boolean {
    return this.#transact(true, false, () => this.#finish(1));
  }

  shutdown(immediate: boolean): void {
    this.#transact(true, undefined, (arena) => {
      arena.set(CLOSED, 1);
      if (immediate) {
        this.#finish(arena.get(COUNT));
        this.#records.clear();
        arena.set(HEAD, 0);
        arena.set(COUNT, 0);
      }
      this.gates.open(Gate.Room);
      this.gates.open(Gate.Item);
    });
  }

  state(): StoreState {
    return this.#transact(true, undefined as never, (arena) => ({
      count: arena.get(COUNT),
      full: !this.#hasRoom(1),
      unfinished: arena.getFloat(UNFINISHED),
      closed: arena.get(CLOSED) === 1,
    }));
  }

  /** Commits what `body` does, or takes it back if that throws, as on running out of stack or memory. */
  #transact<const T>(patient: boolean, ifBusy: T, body: (arena: Arena) => T): T {
    if (!this.#mutex.acquire(patient)) return ifBusy;
    const arena = this.#arena;
    try {
      arena.reach(arena.get(TOP));
      const result = body(arena);
      arena.commit();
      return result;
    } finally {
      if (arena.get(JOURNALED) !== 0) arena.rollBack();
      this.#mutex.release();
    }
  }

  #passes(gate: Gate, size: number): boolean {
    const arena = this.#arena;
    if (gate === Gate.Done) return arena.getFloat(UNFINISHED) === 0;
    return arena.get(CLOSED) === 1 || (gate === Gate.Item ? arena.get(COUNT) > 0 : this.#hasRoom(size));
  }

  #hasRoom(size: number): boolean {
    return this.#arena.get(COUNT) < this.#maxsize && this.#records.fits(size);
  }

  #finish(items: number): boolean {
    const unfinished = this.#arena.getFloat(UNFINISHED);
    if (unfinished === 0) return false;
    this.#arena.setFloat(UNFINISHED, Math.max(unfinished - items, 0));
    if (unfinished <= items) this.gates.open(Gate.Done);
    return true;
  }
}
