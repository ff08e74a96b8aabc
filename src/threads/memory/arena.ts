import { Buffer } from 'node:buffer';
import { JOURNAL, JOURNALED, TOP } from './layout.js';

/**
 * A thread's view of the item buffer, with an undo journal. A thread can die between any two writes, so each word
 * that matters is changed through `set`, and whoever finds a transaction half done can take it back.
 */
export class Arena {
  words!: Int32Array;
  floats!: Float64Array;
  bytes!: Buffer;
  /** How many words the buffer can grow to. */
  readonly limit: number;
  readonly #buffer: SharedArrayBuffer;

  constructor(buffer: SharedArrayBuffer) {
    this.#buffer = buffer;
    this.limit = buffer.maxByteLength / 4;
    this.#map();
  }

  get(index: number): number {
    return this.words[index] as number;
  }

  set(index: number, value: number): void {
    this.#save(index);
    this.words[index] = value;
  }

  getFloat(index: number): number {
    return this.floats[index >> 1] as number;
  }

  setFloat(index: number, value: number): void {
    this.#save(index);
    this.#save(index + 1);
    this.floats[index >> 1] = value;
  }

  commit(): void {
    this.words[JOURNALED] = 0;
  }

  /** Takes back all since the last commit. If this thread dies too, the next one can start over. */
  rollBack(): void {
    this.#map();
    const { words } = this;
    for (let at = JOURNAL + this.get(JOURNALED) - 2; at >= JOURNAL; at -= 2) words[this.get(at)] = this.get(at + 1);
    this.commit();
  }

  /** Catches up with what other threads have added to the buffer. */
  refresh(): void {
    if (this.get(TOP) > this.words.length) this.#map();
  }

  /** Makes the first `length` words usable. */
  reach(length: number): void {
    if (length <= this.words.length) return;
    const size = this.#buffer.byteLength;
    if (4 * length > size) this.#buffer.grow(Math.min(Math.max(4 * length, 2 * size), 4 * this.limit));
    this.#map();
  }

  #save(index: number): void {
    const { words } = this;
    const used = words[JOURNALED] as number;
    words[JOURNAL + used] = index;
    words[JOURNAL + used + 1] = words[index] as number;
    words[JOURNALED] = used + 2;
  }

  /** Views that follow a growing buffer by themselves are several times slower than views of a fixed length. */
  #map(): void {
    const size = this.#buffer.byteLength;
    const bytes = Buffer.from(this.#buffer, 0, size);
    const floats = new Float64Array(this.#buffer, 0, size / 8);
    this.words = new Int32Array(this.#buffer, 0, size / 4);
    this.floats = floats;
    this.bytes = bytes;
  }
}
