import { AGAIN } from '../../../core/wait/wait.js';
import type { EncodedItem } from '../encoded-item.js';
import { Gate, type Gates } from '../gates.js';
import { Mutex } from '../mutex.js';
import { BUSY, EXHAUSTED, READY, type SharedStore, type StoreState } from '../store.js';
import { wordsOf } from '../views.js';
import {
  CLOSED,
  DONE,
  DROPPED,
  GET_LOCK,
  HEAD,
  HEADER,
  ITEMS_BEFORE,
  PUT_LOCK,
  SEEN_HEAD,
  SEEN_TAIL,
  SHUT_DOWN,
  TAIL,
  WORDS_BEFORE,
} from './layout.js';
import { Pages } from './pages.js';

/**
 * The store for first in, first out. Each end has its own lock, so a putter and a getter work at once, and each
 * transaction commits by one write, so none needs a journal. That makes it over twice as fast as one lock.
 */
export class FifoStore implements SharedStore {
  readonly gates: Gates;
  readonly largest: number;
  readonly #pages: Pages;
  /** A view of the first page, which is always there. */
  readonly #words: Int32Array;
  readonly #putLock: Mutex;
  readonly #getLock: Mutex;
  readonly #maxsize: number;
  readonly #maxWords: number;

  constructor(buffer: SharedArrayBuffer, gates: Gates, maxsize: number, maxBytes: number) {
    this.gates = gates;
    this.#pages = new Pages(buffer);
    this.#words = this.#pages.words;
    this.#putLock = new Mutex(this.#words, PUT_LOCK, gates, () => gates.reopen(Gate.Item));
    this.#getLock = new Mutex(this.#words, GET_LOCK, gates, () => {
      gates.reopen(Gate.Room);
      gates.reopen(Gate.Done);
    });
    this.#maxsize = maxsize;
    this.#maxWords = Math.floor(maxBytes / 4);
    this.largest = 4 * (this.#maxWords - HEADER);
  }

  put(encoded: EncodedItem, patient: boolean, returning = false): boolean | typeof AGAIN {
    if (!this.#putLock.acquire(patient)) return AGAIN;
    const pages = this.#pages;
    const words = this.#words;
    try {
      if (returning ? words[CLOSED] === DROPPED : words[CLOSED] !== 0) return false;
      const tail = pages.place(TAIL);
      if (!this.#hasRoom(pages.place(SEEN_HEAD), tail, encoded.size)) {
        const head = pages.latest(HEAD);
        if (!this.#hasRoom(head, tail, encoded.size, returning)) return AGAIN;
        words[SEEN_HEAD] = head;
      }
      const next = pages.append(tail, encoded);
      this.gates.open(Gate.Item);
      Atomics.store(words, TAIL, next);
      return true;
    } finally {
      this.#putLock.release();
    }
  }

  get(patient: boolean): EncodedItem | typeof AGAIN | typeof EXHAUSTED {
    if (!this.#getLock.acquire(patient)) return AGAIN;
    const pages = this.#pages;
    const words = this.#words;
    try {
      if (words[CLOSED] === DROPPED) return EXHAUSTED;
      const head = pages.place(HEAD);
      if (head === words[SEEN_TAIL]) words[SEEN_TAIL] = Atomics.load(words, TAIL);
      if (head === words[SEEN_TAIL]) return words[CLOSED] === 0 ? AGAIN : EXHAUSTED;
      const encoded = pages.blankFor(head);
      const next = pages.load(head, encoded);
      this.gates.open(Gate.Room);
      Atomics.store(words, HEAD, next);
      return encoded;
    } finally {
      this.#getLock.release();
    }
  }

  join(patient: boolean): undefined | typeof AGAIN {
    return this.#under(this.#getLock, patient, AGAIN, () => (this.#unfinished() === 0 ? undefined : AGAIN));
  }

  ticket(gate: Gate, size: number, patient: boolean): number {
    const lock = gate === Gate.Item ? this.#putLock : this.#getLock;
    return this.#under(lock, patient, BUSY, () => (this.#passes(gate, size) ? READY : this.gates.mark(gate)));
  }

  taskDone(): boolean {
    return this.#under(this.#getLock, true, false, () => {
      const unfinished = this.#unfinished();
      if (unfinished === 1) this.gates.open(Gate.Done);
      if (unfinished > 0) Atomics.add(this.#words, DONE, 1);
      return unfinished > 0;
    });
  }

  /** The only transaction that holds two locks. */
  shutdown(immediate: boolean): void {
    const close = (): void => {
      for (const gate of Object.values(Gate)) this.gates.open(gate);
      if (this.#words[CLOSED] !== DROPPED) Atomics.store(this.#words, CLOSED, immediate ? DROPPED : SHUT_DOWN);
    };
    this.#under(this.#getLock, true, undefined, () => this.#under(this.#putLock, true, undefined, close));
  }

  state(): StoreState {
    return this.#under(this.#getLock, true, undefined as never, () => {
      const tail = this.#pages.latest(TAIL);
      const head = this.#words[CLOSED] === DROPPED ? tail : this.#pages.place(HEAD);
      return {
        count: this.#pages.between(head, tail, ITEMS_BEFORE),
        full: !this.#hasRoom(head, tail, 8),
        unfinished: this.#unfinished(),
        closed: this.#words[CLOSED] !== 0,
      };
    });
  }

  /** `put` and `get` spell this out, to spare themselves the closure. */
  #under<const T>(lock: Mutex, patient: boolean, ifBusy: T, body: () => T): T {
    if (!lock.acquire(patient)) return ifBusy;
    try {
      return body();
    } finally {
      lock.release();
    }
  }

  /** Either lock keeps the records at both ends in place: only putters overwrite, and only what getters have left. */
  #passes(gate: Gate, size: number): boolean {
    if (gate === Gate.Done) return this.#unfinished() === 0;
    if (this.#words[CLOSED] !== 0) return true;
    const [head, tail] = [this.#pages.latest(HEAD), this.#pages.latest(TAIL)];
    return gate === Gate.Item ? head !== tail : this.#hasRoom(head, tail, size);
  }

  #hasRoom(head: number, tail: number, size: number, returning = false): boolean {
    const pages = this.#pages;
    return (
      (returning || pages.between(head, tail, ITEMS_BEFORE) < this.#maxsize) &&
      pages.between(head, tail, WORDS_BEFORE) + HEADER + wordsOf(size) <= this.#maxWords
    );
  }

  #unfinished(): number {
    const pages = this.#pages;
    const tail = pages.latest(TAIL);
    const unfinished = ((pages.words[tail + ITEMS_BEFORE] as number) - (this.#words[DONE] as number)) >>> 0;
    if (this.#words[CLOSED] !== DROPPED) return unfinished;
    return Math.max(unfinished - pages.between(pages.place(HEAD), tail, ITEMS_BEFORE), 0);
  }
}
