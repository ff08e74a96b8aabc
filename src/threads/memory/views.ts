import { Buffer } from 'node:buffer';
import type { EncodedItem } from './encoded-item.js';

/** Up to this many words, a loop copies faster than a call into C++. */
const SHORT_COPY = 64;

/** A thread's views of an item buffer. Those that follow a growing buffer by themselves are several times slower. */
export class Views {
  words!: Int32Array;
  floats!: Float64Array;
  /** How many words the buffer can grow to. */
  readonly limit: number;
  readonly #buffer: SharedArrayBuffer;
  #bytes!: Buffer;

  constructor(buffer: SharedArrayBuffer) {
    this.#buffer = buffer;
    this.limit = buffer.maxByteLength / 4;
    this.map();
  }

  /** Catches up with what other threads have added to the buffer. */
  map(): void {
    const size = this.#buffer.byteLength;
    this.#bytes = Buffer.from(this.#buffer, 0, size);
    this.floats = new Float64Array(this.#buffer, 0, size / 8);
    this.words = new Int32Array(this.#buffer, 0, size / 4);
  }

  /** Makes the first `length` words usable. It grows the buffer only if no other thread has. */
  reach(length: number): void {
    if (length <= this.words.length) return;
    const size = this.#buffer.byteLength;
    if (4 * length > size) this.#buffer.grow(Math.min(Math.max(4 * length, 2 * size), 4 * this.limit));
    this.map();
  }

  /** Copies `count` words of `encoded`, from its word `from`, to `at`. */
  write(at: number, encoded: EncodedItem, from: number, count: number): void {
    const { words } = this;
    const own = encoded.words;
    if (own !== undefined && count <= SHORT_COPY)
      for (let i = 0; i < count; i++) words[at + i] = own[from + i] as number;
    else encoded.bytes.copy(this.#bytes, 4 * at, 4 * from, Math.min(4 * (from + count), encoded.size));
  }

  /** The reverse of {@link write}. */
  read(at: number, encoded: EncodedItem, from: number, count: number): void {
    const { words } = this;
    const own = encoded.words;
    if (own !== undefined && count <= SHORT_COPY)
      for (let i = 0; i < count; i++) own[from + i] = words[at + i] as number;
    else this.#bytes.copy(encoded.bytes, 4 * from, 4 * at, 4 * (at + count));
  }
}

/** How many words `size` bytes take. */
export function wordsOf(size: number): number {
  return (size + 3) >>> 2;
}
