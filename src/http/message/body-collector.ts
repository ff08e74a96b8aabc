import { AGAIN } from '../../core/wait/wait.js';
import { ByteBuffer } from '../../streams/read/byte-buffer.js';
import type { Read, ReadBuffer } from '../../streams/read/read-buffer.js';

/** Smaller chunks are joined as they come, or a body sent byte by byte would take a hundred times its size. */
const SMALL = 4096;

/** The read of a whole body. It ends with the data or beyond the limit, and keeps what it has if it is cancelled. */
export class BodyCollector implements Read<void> {
  readonly name = 'read';
  readonly limit: number;
  size = 0;
  #chunks: Buffer[] = [];
  /** The small chunks that follow `#chunks`. */
  readonly #tail = new ByteBuffer();

  constructor(limit: number) {
    this.limit = limit;
  }

  attempt(readBuffer: ReadBuffer): undefined | typeof AGAIN {
    if (readBuffer.buffer.size > 0) this.#add(readBuffer.takeAll());
    if (this.size <= this.limit) return readBuffer.eof ? undefined : AGAIN;
    this.#closeTail();
    this.#chunks = [];
    return undefined;
  }

  /** Takes `chunk` without waking the reader, unless that has to see it. This saves a copy of most of a long body. */
  intercept(chunk: Buffer, readBuffer: ReadBuffer): boolean {
    if (readBuffer.buffer.size > 0 || this.size + chunk.length > this.limit) return false;
    this.#add(chunk);
    return true;
  }

  whole(): Buffer {
    this.#closeTail();
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks, this.size)];
    return this.#chunks[0] as Buffer;
  }

  #add(chunk: Buffer): void {
    this.size += chunk.length;
    if (chunk.length < SMALL) {
      this.#tail.push(chunk);
    } else {
      this.#closeTail();
      this.#chunks.push(chunk);
    }
  }

  #closeTail(): void {
    if (this.#tail.size > 0) this.#chunks.push(this.#tail.take(this.#tail.size));
  }
}
