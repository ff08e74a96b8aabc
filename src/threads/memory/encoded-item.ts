import { Buffer } from 'node:buffer';
import { decode, encodeDeclined, encodeSmall, scratch } from '../../codec/index.js';
import { checkDepth } from './depth.js';

const scratchWords = new Int32Array(scratch.buffer, scratch.byteOffset, scratch.length >> 2);

/** An encoded item in this thread's own memory. Items are encoded and decoded outside the lock. */
export class EncodedItem {
  bytes: Buffer;
  /** The same memory, if it is the codec's scratch space. */
  words: Int32Array | undefined;
  readonly size: number;
  readonly priority: number;

  private constructor(bytes: Buffer, size: number, priority: number) {
    this.bytes = bytes;
    this.words = bytes === scratch ? scratchWords : undefined;
    this.size = size;
    this.priority = priority;
  }

  /** The encoding of `item`. It is valid until the thread runs any other code, unless it is told to `keep`. */
  static of(item: unknown, priority: number): EncodedItem {
    const size = encodeSmall(item);
    if (size >= 0) return new EncodedItem(scratch, size, priority);
    const bytes = encodeDeclined(item);
    checkDepth(item, bytes);
    return new EncodedItem(bytes, bytes.length, priority);
  }

  /** An item to be filled and opened at once. */
  static blank(size: number): EncodedItem {
    return new EncodedItem(size <= scratch.length ? scratch : Buffer.allocUnsafe(size), size, 0);
  }

  keep(): void {
    if (this.words !== undefined) this.bytes = Buffer.from(scratch.subarray(0, this.size));
    this.words = undefined;
  }

  open(): unknown {
    return decode(this.bytes, 0, this.size);
  }
}
