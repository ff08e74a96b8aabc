import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { test } from 'node:test';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { decode, encode, encodeSmall, scratch } from '../../build/compiled/codec/index.js';

const copy = (item) => decode(encode(item));
const runs = { seed: 8, numRuns: process.env.LONG ? 200_000 : 2000 };

/** Every fact about a value that a clone keeps, with each object numbered so that sharing shows. */
function facts(value, ids = new Map()) {
  if (typeof value !== 'object' || value === null) return value;
  if (ids.has(value)) return { same: ids.get(value) };
  ids.set(value, ids.size);
  const of = (inner) => facts(inner, ids);
  const type = Object.getPrototypeOf(value)?.constructor.name;
  if (ArrayBuffer.isView(value)) return [type, value.byteOffset, value.byteLength, of(value.buffer)];
  if (value instanceof ArrayBuffer) return [type, value.resizable, Buffer.from(value).toString('hex')];
  if (value instanceof Map || value instanceof Set) return [type, [...value].map(of)];
  if (value instanceof Date) return [type, value.getTime()];
  if (value instanceof Error) return [type, value.message, value.stack, of(value.cause)];
  const properties = Object.entries(Object.getOwnPropertyDescriptors(value));
  const own = properties.map(([key, { value, ...flags }]) => [key, flags, of(value)]);
  return [type, own, type === 'Object' || type === 'Array' ? null : inspect(value)];
}

const assertCloned = (item) => assert.deepEqual(facts(copy(item)), facts(structuredClone(item)));

const codeUnit = fc.oneof(fc.nat(0x7f), fc.nat(0xff), fc.nat(0xffff), fc.integer({ min: 0xd800, max: 0xdfff }));
const text = fc.oneof(fc.string(), fc.string({ unit: codeUnit.map((unit) => String.fromCharCode(unit)) }));
const key = fc.oneof(text, fc.constantFrom('__proto__', 'constructor', 'toString', '0', '7', '', 'a', 'b'));

test('plain data comes out as structuredClone gives it', () => {
  const values = [text, fc.double(), fc.integer(), fc.boolean(), fc.date(), fc.constantFrom(null, undefined, -0)];
  fc.assert(fc.property(fc.anything({ key, values, withNullPrototype: true }), assertCloned), runs);
});

test('any cloneable value comes out as structuredClone gives it', () => {
  const kinds = ['BigInt', 'BoxedValues', 'Date', 'Map', 'Set', 'NullPrototype', 'SparseArray', 'TypedArray'];
  const all = Object.fromEntries(kinds.map((kind) => [`with${kind}`, true]));
  fc.assert(fc.property(fc.anything({ key, ...all }), assertCloned), runs);
});

test('cycles and shared references keep their shape', () => {
  const nodes = fc.array(fc.constantFrom(Object, Array, Map, Date, Uint8Array), { minLength: 1, maxLength: 6 });
  const graph = fc.property(nodes, fc.array(fc.tuple(fc.nat(), fc.nat())), (types, edges) => {
    const made = types.map((Type) => (Type === Date || Type === Uint8Array ? new Type(2) : new Type()));
    for (const [i, edge] of edges.entries()) {
      const [from, to] = edge.map((n) => made[n % made.length]);
      if (from instanceof Map) from.set(i, to);
      else if (Array.isArray(from)) from.push(to);
      else from[`k${i}`] = to;
    }
    assertCloned(made[0]);
  });
  fc.assert(graph, runs);
});

test('awkward values come out as structuredClone gives them', () => {
  class Point {
    x = 1;
    get y() {
      return 2;
    }
  }
  const memory = Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8).buffer;
  const items = [
    ...[-0, NaN, 2 ** 31, -(2 ** 31), 2n ** 80n, '\ud800', 'é', new Date(NaN), /a/gi, new Point()],
    Object.assign(new Array(2), { 1: 'one hole and one name', extra: true }),
    Object.defineProperty([1, 2], 0, { enumerable: false }),
    Object.defineProperty({ [Symbol('skipped')]: 1 }, 'hidden', { value: 1 }),
    Object.setPrototypeOf(new Date(5), Object.prototype),
    Object.freeze({ a: Object.freeze([1]) }),
    JSON.parse('{"__proto__": {"admin": true}}'),
    new RangeError('outer', { cause: new Error('inner') }),
    new (class extends Array {})(0),
    new (class extends Uint16Array {})(3),
    [new Uint8Array(memory), new Uint8Array(memory)],
    [new Uint8Array(memory, 2, 3), new DataView(memory, 1, 4), new Float32Array(memory, 4), memory],
    [new Uint8Array(0), {}, new ArrayBuffer(0), Object(1n), Math],
    new Uint8Array(new ArrayBuffer(2, { maxByteLength: 8 })),
  ];
  for (const item of items) for (const wrapped of [item, { item }, [item, item]]) assertCloned(wrapped);
});

test('items on either side of each size limit are intact', () => {
  const near = (size) => Array.from({ length: 24 }, (_, i) => size - 12 + i);
  for (const size of [12, 48, 64, 255].flatMap(near)) {
    const list = Array.from({ length: size }, (_, i) => i);
    assertCloned([list, 'x'.repeat(size)]);
    assertCloned(list.map((i) => ({ i })));
    assertCloned(Object.fromEntries(list.map((i) => [`k${i}`, i])));
    assertCloned({ ['k'.repeat(size)]: 1 });
    assertCloned(list.reduce((inner) => [inner], 0));
  }
  for (const size of [8192, 16384, 100_000].flatMap(near)) {
    for (const flat of ['x'.repeat(size), '\udc00'.repeat(size), new Uint8Array(size).fill(7)]) {
      assertCloned(flat);
      assertCloned([flat, 0.5, 'after', { key: [] }]);
    }
  }
});

test('a Buffer comes out as a Uint8Array, without the rest of its pool', () => {
  const [secret, buffer] = [Buffer.from('a secret'), Buffer.from('public')];
  for (const item of [[buffer], [buffer, 1n], [buffer, buffer]]) {
    assert.deepEqual(copy(item), structuredClone(item));
    assert.equal(copy(item)[0].buffer.byteLength, buffer.length);
    assert.equal(encode(item).includes(secret), false);
  }
  assert.deepEqual(copy(Buffer.alloc(0)), new Uint8Array(0));
});

test('a getter runs once, and may encode another item', () => {
  for (const [holder, name] of [
    [{ first: 'a' }, 'got'],
    [['a'], 1],
  ]) {
    let calls = 0;
    const get = () => copy({ calls: ++calls, inner: copy(new Set([1])) });
    const item = { before: 'x', holder: Object.defineProperty(holder, name, { get, enumerable: true }), after: {} };
    assert.equal(encodeSmall(item), -1);
    const { before, holder: cloned } = copy(item);
    assert.deepEqual([before, cloned[name], calls], ['x', { calls: 1, inner: new Set([1]) }, 1]);
  }
});

test('what cannot be cloned is refused with DataCloneError, and no proxy trap runs', () => {
  const traps = new Proxy({}, { get: () => assert.fail('a trap was looked up') });
  const shared = new SharedArrayBuffer(4);
  const items = [
    ...[() => {}, Symbol('s'), new Proxy({}, traps), new Proxy([], traps), new WeakMap(), Promise.resolve(), fc.nat],
    ...[shared, new Uint8Array(shared), Buffer.from(shared), new Blob(['x']), createSecretKey(Buffer.alloc(4))],
    new ReadableStream(),
    (function () {
      // biome-ignore lint/complexity/noArguments: the arguments object is the subject
      return arguments;
    })(),
  ];
  for (const item of items) {
    for (const wrapped of [item, { item }, new Map([[1, [item]]])]) {
      assert.throws(() => encode(wrapped), { name: 'DataCloneError' });
    }
  }
  assertCloned({ still: ['works'] });
});

test('an item decodes from the middle of shared memory, and keeps no hold on it', () => {
  const memory = Buffer.from(new SharedArrayBuffer(256));
  for (const item of [{ a: Uint8Array.of(1), b: 'text' }, [new Uint16Array([1, 2]), Buffer.from('b')]]) {
    const size = encode(item).copy(memory, 13);
    const decoded = decode(memory, 13, 13 + size);
    memory.fill(0);
    assert.deepEqual(decoded, structuredClone(item));
  }
});

test('encodeSmall writes the same bytes as encode', () => {
  const item = { id: 1, tags: ['a'] };
  const bytes = encode(item);
  scratch.fill(0);
  assert.deepEqual(scratch.subarray(0, encodeSmall(item)), bytes);
});

test('bytes that are cut short, too long or of an unknown tag are refused', () => {
  for (const item of [
    { a: [1, 0.5, 'text', '€', new Date(0), Uint8Array.of(1)] },
    new Map([[1n, Buffer.from('abc')]]),
  ]) {
    const bytes = encode(item);
    for (let end = 0; end < bytes.length; end++) assert.throws(() => decode(bytes, 0, end), /Cannot decode an item/);
  }
  assert.throws(() => decode(Buffer.of(1, 1)), /left over/);
  assert.throws(() => decode(Buffer.of(200)), /200 is not a known tag/);
});
