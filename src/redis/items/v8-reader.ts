// Reads version 15 of V8's serialization, in which format 1 stored all but small, plain items. It serves where this
// Node's V8 refuses what another's wrote: Node 20 and 22 put an error's fields in different orders under one version.
import type { Buffer } from 'node:buffer';
import { VIEWS } from '../../codec/general.js';
import { makeArrayBuffer, makeBigInt, makeError, makeView, setProperty } from './built-ins.js';

const VERSION = 15;
const ERROR_NAMES: Record<string, string> = {
  E: 'EvalError',
  R: 'RangeError',
  F: 'ReferenceError',
  S: 'SyntaxError',
  T: 'TypeError',
  U: 'URIError',
};
const ERROR_FIELDS: Record<string, string> = { m: 'message', s: 'stack', c: 'cause' };
/** The flags of a RegExp, from the lowest bit up. */
const FLAGS = 'gimyusldv';

export function readV8(bytes: Buffer): unknown {
  if (bytes[0] !== 0xff || bytes[1] !== VERSION)
    throw new RangeError(`the V8 of Node ${process.version} cannot read it`);
  return new V8Reader(bytes.subarray(2)).value();
}

class V8Reader {
  readonly #bytes: Buffer;
  /** Every object so far, by the number that a reference gives. */
  readonly #objects: unknown[] = [];
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  value(): unknown {
    const tag = this.#tag();
    switch (tag) {
      case '_':
        return undefined;
      case '0':
        return null;
      case 'T':
      case 'F':
        return tag === 'T';
      case 'I': {
        const zigzag = this.#varint();
        return (zigzag >>> 1) ^ -(zigzag & 1);
      }
      case 'U':
        return this.#varint();
      case 'N':
        return this.#double();
      case 'Z':
        return this.#bigInt();
      case '"':
        return this.#take(this.#varint()).toString('latin1');
      case 'c':
        return this.#take(this.#varint()).toString('utf16le');
      case '^':
        return this.#objects[this.#varint()];
      default:
        return this.#object(tag);
    }
  }

  #object(tag: string): unknown {
    const number = this.#objects.push(undefined) - 1;
    const keep = <T>(object: T): T => {
      this.#objects[number] = object;
      return object;
    };
    switch (tag) {
      case 'o':
        return this.#fill(keep({}), '{', (object) => setProperty(object, this.value(), this.value()));
      case 'A':
      case 'a':
        return this.#array(keep(new Array(this.#varint())), tag === 'A');
      case ';':
        return this.#fill(keep(new Map()), ':', (map) => map.set(this.value(), this.value()));
      case "'":
        return this.#fill(keep(new Set()), ',', (set) => set.add(this.value()));
      case 'r':
        return this.#error(keep(makeError(ERROR_NAMES[this.#peek()])));
      default:
        return keep(this.#leaf(tag));
    }
  }

  /** An object that cannot hold itself. */
  #leaf(tag: string): unknown {
    switch (tag) {
      case 'D':
        return new Date(this.#double());
      case 'y':
      case 'x':
        return Object(tag === 'y');
      case 'n':
        return Object(this.#double());
      case 'z':
        return Object(this.#bigInt());
      case 's':
        return Object(this.value());
      case 'R': {
        const [source, bits] = [this.value() as string, this.#varint()];
        return new RegExp(source, [...FLAGS].filter((_, bit) => bits & (1 << bit)).join(''));
      }
      case 'B':
        return makeArrayBuffer(this.#take(this.#varint()));
      case '~': {
        const [size, most] = [this.#varint(), this.#varint()];
        return makeArrayBuffer(this.#take(size), most);
      }
      case '\\': {
        // Views are the codec's host objects.
        const name = VIEWS[this.#varint()];
        if (name === 'Buffer') return new Uint8Array(this.#take(this.#double()));
        return makeView(name, this.value(), this.#double(), this.#double());
      }
      default:
        throw new RangeError(`${tag.charCodeAt(0)} is not a tag of V8's`);
    }
  }

  #array(array: unknown[], dense: boolean): unknown[] {
    for (let index = 0; dense && index < array.length; index++) {
      if (!this.#skip('-')) array[index] = this.value();
    }
    this.#fill(array, dense ? '$' : '@', () => setProperty(array, this.value(), this.value()));
    this.#varint(); // its length once more
    return array;
  }

  #error(error: Error): Error {
    if (this.#peek() in ERROR_NAMES) this.#tag();
    while (!this.#skip('.')) setProperty(error, ERROR_FIELDS[this.#tag()], this.value());
    return error;
  }

  /** Calls `add` until the tag `end`, which a count follows. */
  #fill<T>(container: T, end: string, add: (container: T) => void): T {
    while (!this.#skip(end)) add(container);
    this.#varint();
    return container;
  }

  #bigInt(): bigint {
    const sizeAndSign = this.#varint();
    const magnitude = makeBigInt(Uint8Array.from(this.#take(sizeAndSign >>> 1)).reverse());
    return sizeAndSign & 1 ? -magnitude : magnitude;
  }

  #double(): number {
    return this.#take(8).readDoubleLE();
  }

  #varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.#take(1).readUInt8();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  /** Zeros before a tag are padding. */
  #peek(): string {
    while (this.#bytes[this.#at] === 0) this.#at++;
    return this.#bytes.toString('latin1', this.#at, this.#at + 1);
  }

  #tag(): string {
    this.#peek();
    return this.#take(1).toString('latin1');
  }

  #skip(tag: string): boolean {
    const found = this.#peek() === tag;
    if (found) this.#at++;
    return found;
  }

  #take(size: number): Buffer {
    if (!(size >= 0 && this.#at + size <= this.#bytes.length)) throw new RangeError('it ends too soon');
    this.#at += size;
    return this.#bytes.subarray(this.#at - size, this.#at);
  }
}
