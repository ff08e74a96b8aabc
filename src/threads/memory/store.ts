import { AGAIN } from '../../core/wait.js';
import { QueueShutDown } from '../../queues/errors.js';
import { Arena } from './arena.js';
import { CLOSED, COUNT, EXTENTS, Gate, HEAD, MOST_SEATS, SEATS, TOP, UNFINISHED } from './layout.js';
import { Mutex } from './mutex.js';
import type { Order } from './orders.js';
import type { Parcel } from './parcel.js';
import { Records } from './records.js';
import { Signals } from './signals.js';

/** The shared memory of one queue. */
export interface Memory {
  readonly items: SharedArrayBuffer;
  readonly signals: SharedArrayBuffer;
}

/** The ticket of an attempt that did not get the lock. */
export const BUSY = 0;
/** What `get` gives once the queue is shut down and empty. */
export const EXHAUSTED: unique symbol = Symbol('exhausted');

const FIRST_SIZE = 4096;

/** Reserves addresses for `maxBytes` of items. Memory is used only as the buffer grows into them. */
export function allocate(maxBytes: number): Memory {
  const maxByteLength = 4 * EXTENTS + maxBytes - (maxBytes % 64);
  const items = new SharedArrayBuffer(Math.min(FIRST_SIZE, maxByteLength), { maxByteLength });
  new Int32Array(items)[TOP] = EXTENTS;
  return { items, signals: new SharedArrayBuffer(4 * SEATS, { maxByteLength: 4 * MOST_SEATS }) };
}

/**
 * The transactions on a shared queue. None waits for an item or for room: it gives `AGAIN` and sets `ticket`.
 * With `patient` it waits for the lock, and without it that too is a reason for `AGAIN`.
 *
 * Each opens its gate *before* it commits. Were it after, a thread could die in between and leave the others asleep.
 * This way they are already after the lock, which is where they find out.
 */
export class Store {
  readonly signals: Signals;
  /** What to sleep at the gate with after the last `AGAIN`, or `BUSY`. */
  ticket = BUSY;
  readonly #arena: Arena;
  readonly #mutex: Mutex;
  readonly #records: Records;
  readonly #order: Order;
  readonly #maxsize: number;
  readonly #countsTasks: boolean;

  constructor(memory: Memory, order: Order, maxsize: number, countsTasks: boolean) {
    this.signals = new Signals(memory.signals);
    this.#arena = new Arena(memory.items);
    this.#mutex = new Mutex(this.#arena, this.signals);
    this.#records = new Records(this.#arena, order.fields);
    this.#order = order;
    this.#maxsize = maxsize > 0 ? maxsize : Infinity;
    this.#countsTasks = countsTasks;
  }

  largestItem(): number {
    return this.#records.largest();
  }

  put(parcel: Parcel, patient: boolean): undefined | typeof AGAIN {
    if (!this.#begin(patient)) return AGAIN;
    const arena = this.#arena;
    try {
      if (arena.get(CLOSED) === 0) {
        if (!this.#hasRoom(parcel.size)) return this.#again(Gate.Room);
        this.#order.add(arena, this.#records.store(parcel), parcel.priority);
        arena.set(COUNT, arena.get(COUNT) + 1);
        if (this.#countsTasks) arena.setFloat(UNFINISHED, arena.getFloat(UNFINISHED) + 1);
        this.#commit(Gate.Item);
        return undefined;
      }
    } finally {
      this.#mutex.release();
    }
    throw new QueueShutDown('The queue is shut down and takes no more items');
  }

  get(patient: boolean): Parcel | typeof AGAIN | typeof EXHAUSTED {
    if (!this.#begin(patient)) return AGAIN;
    const arena = this.#arena;
    try {
      const count = arena.get(COUNT);
      if (count === 0) return arena.get(CLOSED) === 0 ? this.#again(Gate.Item) : EXHAUSTED;
      const record = arena.get(HEAD);
      const parcel = this.#records.load(record);
      this.#order.removeHead(arena);
      if (count === 1) this.#records.clear();
      else this.#records.free(record);
      arena.set(COUNT, count - 1);
      this.#commit(Gate.Room);
      return parcel;
    } finally {
      this.#mutex.release();
    }
  }

  join(patient: boolean): undefined | typeof AGAIN {
    if (!this.#begin(patient)) return AGAIN;
    try {
      return this.#arena.getFloat(UNFINISHED) === 0 ? undefined : this.#again(Gate.Done);
    } finally {
      this.#mutex.release();
    }
  }

  /** Says whether there was an unfinished item. */
  taskDone(): boolean {
    this.#begin(true);
    try {
      const any = this.#finish(1);
      this.#arena.commit();
      return any;
    } finally {
      this.#mutex.release();
    }
  }

  shutdown(immediate: boolean): void {
    this.#begin(true);
    const arena = this.#arena;
    try {
      arena.set(CLOSED, 1);
      if (immediate) {
        this.#finish(arena.get(COUNT));
        this.#records.clear();
        arena.set(HEAD, 0);
        arena.set(COUNT, 0);
      }
      this.signals.open(Gate.Room);
      this.#commit(Gate.Item);
    } finally {
      this.#mutex.release();
    }
  }

  state(): { count: number; full: boolean; unfinished: number; closed: boolean } {
    this.#begin(true);
    const arena = this.#arena;
    try {
      const closed = arena.get(CLOSED) === 1;
      return { count: arena.get(COUNT), full: !this.#hasRoom(1), unfinished: arena.getFloat(UNFINISHED), closed };
    } finally {
      this.#mutex.release();
    }
  }

  #begin(patient: boolean): boolean {
    if (patient) {
      this.#mutex.acquire();
    } else if (!this.#mutex.tryAcquire()) {
      this.ticket = BUSY;
      return false;
    }
    this.#arena.refresh();
    return true;
  }

  #commit(gate: Gate): void {
    this.signals.open(gate);
    this.#arena.commit();
  }

  #again(gate: Gate): typeof AGAIN {
    this.ticket = this.signals.mark(gate);
    return AGAIN;
  }

  #hasRoom(size: number): boolean {
    return this.#arena.get(COUNT) < this.#maxsize && this.#records.fits(size);
  }

  #finish(items: number): boolean {
    const unfinished = this.#arena.getFloat(UNFINISHED);
    if (unfinished === 0) return false;
    this.#arena.setFloat(UNFINISHED, Math.max(unfinished - items, 0));
    if (unfinished <= items) this.signals.open(Gate.Done);
    return true;
  }
}
