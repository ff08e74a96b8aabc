import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { Deserializer, Serializer } from 'node:v8';
import { malformed, Tag } from './format.js';
import { findPlatformObject } from './platform.js';

// The general path is the serializer behind `structuredClone`. Only views are written by us, as host objects:
// `v8.serialize` would part them from their ArrayBuffer, and V8 alone would store the whole pool that a small Buffer
// lies in, with whatever else the process has put there.

/** A view is stored as its place in this list, so names are only ever added at the end. */
export const VIEWS = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
];
const BUFFER = 0;
const EMPTY_OBJECT = Buffer.from('o{\0', 'latin1');

type ViewType = new (buffer: ArrayBuffer, byteOffset: number, length: number) => ArrayBufferView;

/** Reads the built-in type's name, whatever a subclass calls itself. */
const typedArrayName = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(Int8Array.prototype), Symbol.toStringTag)
  ?.get as (this: ArrayBufferView) => string | undefined;

/** A function, because Node 20 calls it with `new` in some places and without in others. */
function refusal(message: string): Error {
  return new DOMException(message, 'DataCloneError');
}

function platformRefusal(value: object): Error {
  const name = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return refusal(`${name} could not be cloned into a queue, which holds only bytes. Put its data instead.`);
}

class ItemSerializer extends Serializer {
  declare _setTreatArrayBufferViewsAsHostObjects: (flag: boolean) => void;
  _getDataCloneError = refusal;

  _getSharedArrayBufferId(buffer: SharedArrayBuffer): never {
    throw platformRefusal(buffer);
  }

  _writeHostObject(view: object): void {
    if (!ArrayBuffer.isView(view)) throw platformRefusal(view);
    if (view instanceof Buffer && !types.isSharedArrayBuffer(view.buffer)) {
      this.writeUint32(BUFFER);
      this.writeDouble(view.length);
      this.writeRawBytes(view);
      return;
    }
    const name = typedArrayName.call(view);
    this.writeUint32(VIEWS.indexOf(name ?? 'DataView'));
    this.writeValue(view.buffer);
    this.writeDouble(view.byteOffset);
    this.writeDouble(name === undefined ? view.byteLength : (view as Uint8Array).length);
  }
}

class ItemDeserializer extends Deserializer {
  _readHostObject(): ArrayBufferView {
    const kind = this.readUint32();
    if (kind === BUFFER) {
      const size = this.readDouble();
      if (!Number.isSafeInteger(size) || size < 0) throw new RangeError(`${size} is not a size`);
      return new Uint8Array(this.readRawBytes(size));
    }
    const name = VIEWS[kind] ?? `view of type ${kind}`;
    const Type = Reflect.get(globalThis, name) as ViewType | undefined;
    if (Type === undefined) throw new RangeError(`Node ${process.version} has no ${name}`);
    return new Type(this.readValue(), this.readDouble(), this.readDouble());
  }
}

/** Encodes any item. Each call has its own serializer, so a getter may encode another item meanwhile. */
export function encodeGeneral(item: unknown): Buffer {
  const serializer = new ItemSerializer();
  serializer._setTreatArrayBufferViewsAsHostObjects(true);
  serializer.writeRawBytes(Uint8Array.of(Tag.V8));
  serializer.writeHeader();
  serializer.writeValue(item);
  const bytes = serializer.releaseBuffer();
  // V8 takes a Blob or a URL for an empty object, so only an item with one of those needs the search.
  const lost = bytes.includes(EMPTY_OBJECT) ? findPlatformObject(item) : null;
  if (lost !== null) throw platformRefusal(lost);
  return bytes;
}

/** Decodes what follows the tag. */
export function readGeneral(bytes: Buffer): unknown {
  try {
    const deserializer = new ItemDeserializer(bytes);
    deserializer.readHeader();
    return deserializer.readValue();
  } catch (error) {
    throw malformed(`V8 cannot read it (${(error as Error).message})`, error);
  }
}
