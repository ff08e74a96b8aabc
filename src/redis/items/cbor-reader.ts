// Reads what cbor-writer.ts writes. A container is made empty and filled afterwards, from a stack of our own, so that
// its contents can refer to it, and no depth is too great.
import { Buffer } from 'node:buffer';
import type { Token, Tokenizer, Type } from 'cborg';
import { makeArrayBuffer, makeBigInt, makeError, makeView, setProperty } from './built-ins.js';
import { CborTag, cborg } from './cbor.js';

/** A container that has yet to be given `left` values. */
interface Unfilled {
  left: number;
  add(value: unknown): void;
}

export function readCbor(bytes: Buffer): unknown {
  return new CborReader(bytes).read();
}

class CborReader {
  readonly #tokens: Tokenizer;
  readonly #shared: unknown[] = [];
  readonly #unfilled: Unfilled[] = [];

  constructor({ buffer, byteOffset, length }: Buffer) {
    // Slices of a Buffer would share its memory.
    const data = new Uint8Array(buffer, byteOffset, length);
    this.#tokens = new cborg.Tokenizer(data, { allowIndefinite: false, allowBigInt: true });
  }

  read(): unknown {
    const item = this.#begin();
    for (let top = this.#unfilled.at(-1); top !== undefined; top = this.#unfilled.at(-1)) {
      if (top.left-- === 0) this.#unfilled.pop();
      else top.add(this.#begin());
    }
    if (!this.#tokens.done()) throw new RangeError('bytes are left over after its end');
    return item;
  }

  /** Reads the next value, except for the contents of a container. */
  #begin(): unknown {
    const { type, value } = this.#next();
    if (type === cborg.Type.tag) return this.#beginTagged(value);
    if (type === cborg.Type.map) return this.#fillEntries({}, value, setProperty);
    if (type !== cborg.Type.array) return value;
    const array: unknown[] = [];
    this.#unfilled.push({ left: value, add: (element) => array.push(element) });
    return array;
  }

  #beginTagged(tag: number): unknown {
    const { Type } = cborg;
    switch (tag) {
      case CborTag.SelfDescribed:
        return this.#begin();
      case CborTag.DateText:
        return new Date(this.#expect<string>(Type.string));
      case CborTag.BigInt:
        return makeBigInt(this.#expect(Type.bytes));
      case CborTag.NegativeBigInt:
        return -1n - makeBigInt(this.#expect(Type.bytes));
      case CborTag.Shareable: {
        const number = this.#shared.push(undefined) - 1;
        this.#shared[number] = this.#begin();
        return this.#shared[number];
      }
      case CborTag.SharedReference: {
        const number = this.#expect<number>(Type.uint);
        if (number >= this.#shared.length) throw new RangeError('it refers to a value that it does not hold');
        return this.#shared[number];
      }
      case CborTag.Set: {
        const set = new Set();
        this.#unfilled.push({ left: this.#expect(Type.array), add: (member) => set.add(member) });
        return set;
      }
      case CborTag.Map:
        return this.#fillEntries(new Map(), this.#expect(Type.map), (map, key, value) => map.set(key, value));
      case CborTag.Typed:
        return this.#beginTyped(this.#expect<number>(Type.array) - 1, this.#expect(Type.string));
      default:
        throw new RangeError(`${tag} is not a known CBOR tag`);
    }
  }

  #beginTyped(argumentCount: number, name: string): unknown {
    const { Type } = cborg;
    switch (name) {
      case 'Utf16':
        return Buffer.from(this.#expect<Uint8Array>(Type.bytes)).toString('utf16le');
      case 'Date':
        return new Date(this.#begin() as number);
      case 'RegExp':
        return new RegExp(this.#begin() as string, this.#expect<string>(Type.string));
      case 'Object':
        return Object(this.#begin());
      case 'Array':
        return this.#fillEntries(new Array(this.#expect<number>(Type.uint)), this.#expect(Type.map), setProperty);
      case 'Error':
        return this.#fillEntries(makeError(this.#expect(Type.string)), this.#expect(Type.map), setProperty);
      case 'ArrayBuffer':
        return makeArrayBuffer(
          this.#expect(Type.bytes),
          argumentCount > 1 ? this.#expect<number>(Type.uint) : undefined,
        );
      default:
        return makeView(name, this.#begin(), this.#expect(Type.uint), this.#expect(Type.uint));
    }
  }

  #fillEntries<T>(target: T, size: number, set: (target: T, key: unknown, value: unknown) => void): T {
    let key: unknown;
    const unfilled: Unfilled = {
      left: size * 2,
      add(value) {
        if (unfilled.left % 2 === 1) key = value;
        else set(target, key, value);
      },
    };
    this.#unfilled.push(unfilled);
    return target;
  }

  #expect<T>(type: Type): T {
    const token = this.#next();
    if (token.type !== type) throw new RangeError(`it has a ${token.type.name} where a ${type.name} belongs`);
    return token.value;
  }

  #next(): Token {
    if (this.#tokens.done()) throw new RangeError('it ends too soon');
    return this.#tokens.next();
  }
}
