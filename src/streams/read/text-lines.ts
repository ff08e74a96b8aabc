import { isUtf8 } from 'node:buffer';
import { AGAIN } from '../../core/wait/wait.js';
import { TextDecoder } from '../../host/node/util.js';
import { show } from '../../util/check.js';
import type { ByteBuffer } from './byte-buffer.js';
import { overrun } from './errors.js';
import type { ItemRead, Read, ReadBuffer } from './read-buffer.js';
import { LF } from './reads.js';

const CR = 0x0d;
const MARKS = [
  { encoding: 'utf-8', bytes: [0xef, 0xbb, 0xbf] },
  { encoding: 'utf-16le', bytes: [0xff, 0xfe] },
  { encoding: 'utf-16be', bytes: [0xfe, 0xff] },
];
/** The most bytes that are decoded ahead of the line asked for. */
const LARGEST_BATCH = 16_384;

/** The options of `lines`, with their defaults filled in. */
export interface LineFormat {
  readonly encoding: string;
  readonly fatal: boolean;
  readonly splitOnCR: boolean;
}

/** Write `value` before `done`: V8 then knows the shape, and a promise does not search it for a `then`. */
type LineResult = IteratorResult<string, undefined>;

/**
 * Reads lines of text. Line ends are found in the bytes, and a line's bytes are removed only as it is given out,
 * so other reads can go on from the end of any line.
 */
export class TextLines implements ItemRead<string> {
  readonly name = 'lines';
  readonly format: LineFormat;
  #decoder: TextDecoder;
  #encoding = '';
  #sniffed = false;
  #count = 0;
  /** The buffer's position when we last saw it. If it differs, someone else has read, and what we know is void. */
  #position = -1;
  /** How many bytes are known to hold no line end. */
  #searched = 0;
  /** Whether the last line ended with a CR, to which the next LF would belong. */
  #afterCR = false;
  /** Whole UTF-8 lines that were decoded in one go, which is several times faster than one at a time. */
  #batch = '';
  #offset = 0;
  #oneBytePerCharacter = true;
  #batchSize = 0;

  constructor(format: LineFormat) {
    this.format = format;
    try {
      this.#decoder = this.#decoderFor(format.encoding);
    } catch (cause) {
      const message = `lines got the encoding ${show(format.encoding)}. Pass one that TextDecoder knows, such as 'utf-16le'.`;
      throw new RangeError(message, { cause });
    }
  }

  takePrepared({ buffer }: ReadBuffer): string | undefined {
    const batch = this.#batch;
    const from = this.#offset;
    if (from >= batch.length || buffer.position !== this.#position) return undefined;
    const to = batch.indexOf('\n', from);
    const length = this.#oneBytePerCharacter ? to - from : buffer.indexOf(LF, 0);
    this.#offset = to + 1;
    if (to + 1 === batch.length) this.#batch = '';
    this.#count++;
    this.#skip(buffer, length + 1);
    return batch.slice(from, to > from && batch.charCodeAt(to - 1) === CR ? to - 1 : to);
  }

  attempt(readBuffer: ReadBuffer): LineResult | typeof AGAIN {
    const value = this.takePrepared(readBuffer);
    if (value !== undefined) return { value, done: false };
    const { buffer } = readBuffer;
    if (buffer.position !== this.#position) this.#forget(buffer);
    if (!this.#sniffed && !this.#sniff(readBuffer)) return AGAIN;
    this.#finishCRLF(buffer);

    const unit = this.#unit;
    const index = this.#findEnd(buffer);
    const length = index < 0 ? buffer.size - (buffer.size % unit) : index;
    if (length > readBuffer.limit) throw overrun(this.name, readBuffer.limit, length);
    if (index < 0) {
      this.#searched = length;
      if (!readBuffer.complete) return AGAIN;
      return buffer.size === 0 ? { value: undefined, done: true } : this.#decodeOne(buffer, buffer.size, false);
    }
    this.#searched = 0;
    const batches = this.#encoding === 'utf-8' && !this.format.splitOnCR;
    if (batches && this.#decodeBatch(readBuffer, index)) return this.attempt(readBuffer);
    return this.#decodeOne(buffer, index + unit, true);
  }

  /** How many bytes a line end takes. */
  get #unit(): number {
    return this.#encoding.startsWith('utf-16') ? 2 : 1;
  }

  #decoderFor(label: string): TextDecoder {
    const decoder = new TextDecoder(label, { fatal: this.format.fatal, ignoreBOM: true });
    this.#encoding = decoder.encoding;
    return decoder;
  }

  #forget(buffer: ByteBuffer): void {
    this.#position = buffer.position;
    this.#batch = '';
    this.#offset = this.#searched = this.#batchSize = 0;
    this.#afterCR = false;
  }

  /** Lets a byte-order mark decide the encoding. False while the bytes so far may be the start of one. */
  #sniff({ buffer, complete }: ReadBuffer): boolean {
    const head = buffer.peek(Math.min(3, buffer.size));
    const mark = MARKS.find(({ bytes }) => bytes.every((byte, index) => (head[index] ?? byte) === byte));
    if (mark !== undefined && head.length >= mark.bytes.length) {
      this.#decoder = this.#decoderFor(mark.encoding);
      this.#skip(buffer, mark.bytes.length);
    } else if (mark !== undefined && !complete) {
      return false;
    }
    this.#sniffed = true;
    return true;
  }

  /** The code unit at `offset`. In UTF-16 the byte of a line end is also half of many other characters. */
  #unitAt({ bytes, start }: ByteBuffer, offset: number): number | undefined {
    if (this.#encoding === 'utf-16le') return bytes.readUInt16LE(start + offset);
    return this.#encoding === 'utf-16be' ? bytes.readUInt16BE(start + offset) : bytes[start + offset];
  }

  #findEnd(buffer: ByteBuffer): number {
    const unit = this.#unit;
    const { splitOnCR } = this.format;
    if (unit === 1 && !splitOnCR) return buffer.indexOf(LF, this.#searched);
    for (let offset = this.#searched; offset + unit <= buffer.size; offset += unit) {
      const code = this.#unitAt(buffer, offset);
      if (code === LF || (code === CR && splitOnCR)) return offset;
    }
    return -1;
  }

  /** A line is given at its CR, without waiting to see whether an LF follows. This drops one that does. */
  #finishCRLF(buffer: ByteBuffer): void {
    if (!this.#afterCR || buffer.size < this.#unit) return;
    this.#afterCR = false;
    if (this.#unitAt(buffer, 0) === LF) this.#skip(buffer, this.#unit);
  }

  /**
   * Batches start at one line and double, so a caller who mixes in other reads wastes little decoding.
   * They stop at the limit, so no line in one is too long.
   */
  #decodeBatch({ buffer: { bytes, start }, limit }: ReadBuffer, firstEnd: number): boolean {
    const first = start + firstEnd;
    const alone = this.#batchSize <= firstEnd || first + 1 === bytes.length;
    const end = (alone ? first : bytes.lastIndexOf(LF, start + this.#batchSize)) + 1;
    const text = bytes.toString('utf8', start, end);
    if (this.format.fatal && text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))) {
      this.#batchSize = 0;
      return false;
    }
    this.#batch = text;
    this.#offset = 0;
    this.#oneBytePerCharacter = text.length === end - start;
    this.#batchSize = Math.min(2 * Math.max(this.#batchSize, end - start), LARGEST_BATCH, limit);
    return true;
  }

  #decodeOne(buffer: ByteBuffer, length: number, hasEnd: boolean): LineResult {
    let text: string;
    try {
      // Streaming keeps the state of ISO-2022-JP, and avoids a shortcut in Node that misreads Windows-1252.
      text = this.#decoder.decode(buffer.peek(length), { stream: true });
      if (!hasEnd) text += this.#decoder.decode();
    } catch (cause) {
      this.#decoder = this.#decoderFor(this.#encoding);
      const message =
        `Line ${this.#count + 1} is not valid ${this.#encoding}: ${show(buffer.peek(length).toString('latin1'))}. ` +
        "Pass its encoding, as in lines({ encoding: 'windows-1252' }), or { fatal: false } to replace bad bytes.";
      throw Object.assign(new TypeError(message, { cause }), { code: 'ERR_ENCODING_INVALID_ENCODED_DATA' });
    }
    this.#searched = 0;
    this.#count++;
    this.#skip(buffer, length);
    this.#afterCR = hasEnd && text.endsWith('\r');
    this.#finishCRLF(buffer);
    return { value: hasEnd ? text.slice(0, text.endsWith('\r\n') ? -2 : -1) : text, done: false };
  }

  #skip(buffer: ByteBuffer, length: number): void {
    buffer.skip(length);
    this.#position = buffer.position;
  }
}

/** Reads all the whole lines that have arrived. */
export class LineBatches implements Read<IteratorResult<string[], undefined>> {
  readonly name = 'lineBatches';
  readonly #lines: TextLines;

  constructor(lines: TextLines) {
    this.#lines = lines;
  }

  attempt(source: ReadBuffer): IteratorResult<string[], undefined> | typeof AGAIN {
    const lines = this.#lines;
    const value: string[] = [];
    try {
      for (let next = lines.attempt(source); next !== AGAIN; next = lines.attempt(source)) {
        if (next.done) return value.length > 0 ? { value, done: false } : next;
        value.push(next.value);
        for (let line = lines.takePrepared(source); line !== undefined; line = lines.takePrepared(source))
          value.push(line);
      }
    } catch (error) {
      // A line that is refused stays in the buffer, so the next attempt throws this again.
      if (value.length === 0) throw error;
    }
    return value.length > 0 ? { value, done: false } : AGAIN;
  }
}
