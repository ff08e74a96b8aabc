import type { Bytes } from '../../util/bytes.js';
import { Deque } from '../../util/deque.js';

/** The most that is gathered for one system call. Larger writes leave in pieces, so that their progress shows. */
export const BATCH = 262_144;

/** Copies of the bytes that are written and not yet sent. */
export class WriteBuffer {
  size = 0;
  /** The full batches. Most connections never have one. */
  #sealed: Deque<Buffer> | undefined = undefined;
  /** The newest bytes, while they are ASCII text, which Node can send without our allocating a buffer. */
  #text = '';
  /** Or else the newest bytes are the first `#used` of this. */
  #open: Buffer | undefined = undefined;
  #used = 0;

  push(data: Bytes): void {
    const length = typeof data === 'string' ? Buffer.byteLength(data) : data.length;
    this.size += length;
    if (this.#text.length + this.#used + length > BATCH) this.#seal();
    if (length > BATCH) this.#pushPieces(data);
    else if (typeof data === 'string' && length === data.length && this.#open === undefined) this.#text += data;
    else this.#append(data, length);
  }

  /** Removes the oldest batch, whose `length` is in bytes. There must be one. */
  shift(): Buffer | string {
    const batch = this.#sealed?.size ? this.#sealed.shift() : this.#takeNewest();
    this.size -= batch.length;
    return batch;
  }

  clear(): void {
    while (this.size > 0) this.shift();
  }

  #pushPieces(data: Bytes): void {
    const copy = Buffer.from(data);
    for (let start = 0; start < copy.length; start += BATCH) this.#keep(copy.subarray(start, start + BATCH));
  }

  #append(data: Bytes, length: number): void {
    const needed = this.#text.length + this.#used + length;
    let open = this.#open;
    if (open === undefined || needed > open.length) {
      open = Buffer.allocUnsafe(Math.min(BATCH, Math.max(needed, 2 * this.#used, 64)));
      this.#used = this.#open?.copy(open, 0, 0, this.#used) ?? open.write(this.#text, 'latin1');
      this.#open = open;
      this.#text = '';
    }
    if (typeof data === 'string') open.write(data, this.#used);
    else open.set(data, this.#used);
    this.#used = needed;
  }

  #seal(): void {
    const batch = this.#takeNewest();
    if (batch.length > 0) this.#keep(typeof batch === 'string' ? Buffer.from(batch, 'latin1') : batch);
  }

  #keep(batch: Buffer): void {
    this.#sealed ??= new Deque();
    this.#sealed.push(batch);
  }

  #takeNewest(): Buffer | string {
    const batch = this.#open?.subarray(0, this.#used) ?? this.#text;
    this.#text = '';
    this.#open = undefined;
    this.#used = 0;
    return batch;
  }
}
