import { constants } from 'node:buffer';

// A browser has no `Buffer`, and a dev server loads this file even there.
const EMPTY: Buffer = /* @__PURE__ */ globalThis.Buffer?.alloc(0);

/**
 * Unread bytes in one piece, so that a search never has to cross chunks. A byte is never overwritten once it is here,
 * which lets reads hand out views without copying.
 */
export class ByteBuffer {
  /** The unread bytes are those from `start` on. */
  bytes = EMPTY;
  start = 0;
  /** How many bytes have ever been removed. */
  position = 0;
  /** The allocation of which `bytes` is the front. */
  #room = EMPTY;

  get size(): number {
    return this.bytes.length - this.start;
  }

  /** Adds `chunk`, and may keep it, so the caller must not change it afterwards. */
  push(chunk: Buffer): void {
    const { size } = this;
    if (size === 0) {
      this.bytes = this.#room = chunk;
      this.start = 0;
      return;
    }
    let end = this.bytes.length;
    if (end + chunk.length > this.#room.length) {
      // Doubling keeps the total of the copying linear.
      const room = Buffer.allocUnsafe(
        Math.max(size + chunk.length, Math.min(2 * size + chunk.length, constants.MAX_LENGTH)),
      );
      end = this.bytes.copy(room, 0, this.start);
      this.#room = room;
      this.start = 0;
    }
    this.#room.set(chunk, end);
    this.bytes = this.#room.subarray(0, end + chunk.length);
  }

  /** The first `count` unread bytes, which stay. */
  peek(count: number): Buffer {
    const { bytes, start } = this;
    return start === 0 && count === bytes.length ? bytes : bytes.subarray(start, start + count);
  }

  take(count: number): Buffer {
    const taken = this.peek(count);
    this.skip(count);
    return taken;
  }

  skip(count: number): void {
    this.position += count;
    this.start += count;
    if (this.start < this.bytes.length) return;
    // An idle connection holds no memory.
    this.bytes = this.#room = EMPTY;
    this.start = 0;
  }

  /** Where `needle` first lies whole between the offsets `from` and `to` of the unread bytes, or -1. */
  indexOf(needle: Buffer | number, from: number, to = this.size): number {
    const { bytes, start } = this;
    const haystack = start + to < bytes.length ? bytes.subarray(0, start + to) : bytes;
    const index = haystack.indexOf(needle, start + from);
    return index < 0 ? -1 : index - start;
  }
}
