// Puts CBOR's tokens straight into bytes. A list of token objects, which is what cborg's encoder takes, needs many
// times the memory of the bytes that it stands for.
import { Buffer } from 'node:buffer';

/** CBOR's major types, in the bits that they have in a token's first byte. */
export const Major = {
  Uint: 0,
  NegativeInt: 0x20,
  Bytes: 0x40,
  Text: 0x60,
  Array: 0x80,
  Map: 0xa0,
  Tag: 0xc0,
} as const;

const [FALSE, TRUE, NULL, UNDEFINED, FLOAT64] = [0xf4, 0xf5, 0xf6, 0xf7, 0xfb];
/** The size of the longest head. */
const HEAD = 9;
/** Up to this length, a loop costs less than a call into C++. */
const SHORT_TEXT = 48;

/** Each item begins here. Writing runs none of the user's code, so no two items are written at once. */
let scratch: Buffer | undefined;

/** The bytes of one item, as they are written. */
export class CborOutput {
  #bytes: Buffer;
  #size = 0;

  constructor() {
    scratch ??= Buffer.allocUnsafeSlow(16 * 1024);
    this.#bytes = scratch;
  }

  /** Writes a major type with its number, in the shortest form. */
  head(major: number, number: number): void {
    const bytes = this.#reserve(HEAD);
    const at = this.#size;
    if (number < 24) {
      bytes[at] = major | number;
      this.#size = at + 1;
    } else if (number < 2 ** 32) {
      const order = number < 2 ** 8 ? 0 : number < 2 ** 16 ? 1 : 2;
      bytes[at] = major | (24 + order);
      this.#size = bytes.writeUIntBE(number, at + 1, 1 << order);
    } else {
      bytes[at] = major | 27;
      this.#size = bytes.writeBigUInt64BE(BigInt(number), at + 1);
    }
  }

  constant(value: boolean | null | undefined): void {
    this.#reserve(1)[this.#size++] = value === undefined ? UNDEFINED : value === null ? NULL : value ? TRUE : FALSE;
  }

  number(value: number): void {
    if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
      this.head(value < 0 ? Major.NegativeInt : Major.Uint, value < 0 ? -1 - value : value);
      return;
    }
    this.#reserve(HEAD)[this.#size] = FLOAT64;
    this.#size = this.#bytes.writeDoubleBE(value, this.#size + 1);
  }

  /** Writes `text` if it is short and ASCII, and says whether it was. */
  shortAscii(text: string): boolean {
    const { length } = text;
    if (length > SHORT_TEXT) return false;
    const start = this.#size;
    this.head(Major.Text, length);
    const bytes = this.#reserve(length);
    let bits = 0;
    for (let i = 0, at = this.#size; i < length; i++) {
      const unit = text.charCodeAt(i);
      bits |= unit;
      bytes[at + i] = unit;
    }
    this.#size = bits < 0x80 ? this.#size + length : start;
    return bits < 0x80;
  }

  /** `text` must have no lone surrogate. */
  text(text: string): void {
    const size = Buffer.byteLength(text);
    this.head(Major.Text, size);
    this.#size += this.#reserve(size).write(text, this.#size, size);
  }

  bytes(value: Uint8Array): void {
    this.head(Major.Bytes, value.length);
    this.#reserve(value.length).set(value, this.#size);
    this.#size += value.length;
  }

  /** The bytes, which are the caller's to keep. */
  finish(): Buffer {
    const written = this.#bytes.subarray(0, this.#size);
    return this.#bytes === scratch ? Buffer.from(written) : written;
  }

  #reserve(more: number): Buffer {
    const needed = this.#size + more;
    if (needed > this.#bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(needed + HEAD, this.#bytes.length * 2));
      this.#bytes.copy(larger, 0, 0, this.#size);
      this.#bytes = larger;
    }
    return this.#bytes;
  }
}
