// Items that between them use every part of the stored formats, and a comparison that misses nothing in them.
import assert from 'node:assert/strict';
import { inspect } from 'node:util';

function failure(Type, message, options) {
  return Object.assign(new Type(message, options), { stack: `${Type.name}: ${message}\n    at somewhere` });
}

/** The stored samples hold these, so the list never changes. */
export function everyKind() {
  const [shared, cycle, memory] = [{ shared: true }, new Map(), Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8).buffer];
  cycle.set(cycle, new Set([cycle]));
  return [
    ...[undefined, null, false, true, 0, -7, 2 ** 53 - 1, -(2 ** 53), 0.1, -0, NaN, Infinity, 0n, -1n, -(2n ** 70n)],
    ...[
      '',
      'café',
      '\ufeff日本😀',
      'lone \ud800',
      new Date(1e12 + 1),
      new Date(-8.64e15),
      new Date(NaN),
      /a+\//dgimsuy,
    ],
    ...[[], [1, ['two']], Object.assign(new Array(3), { 1: 'sparse', named: true }), Object.assign([1], { named: 2 })],
    ...[JSON.parse('{"b": 1, "a": 2, "7": 3, "__proto__": {"admin": true}, "\\udc00": 4}'), [shared, shared], cycle],
    ...[Object(true), Object(false), Object(1.5), Object('text'), Object(5n), new Map([[{ key: 1 }, NaN]])],
    ...[
      Uint8Array.of(0, 13, 10, 255),
      new Uint8Array(0),
      BigInt64Array.of(-1n),
      new ArrayBuffer(2, { maxByteLength: 8 }),
    ],
    [new Uint8Array(memory), new DataView(memory, 1, 4), new Float32Array(memory, 4), memory],
    failure(TypeError, 'alone'),
    { failure: failure(Error, 'a', { cause: failure(RangeError, 'b') }) },
  ];
}

/** Node 20 cannot clone it. */
export function errorThatCausedItself() {
  const error = failure(SyntaxError, 'circular', { cause: null });
  error.cause = error;
  return error;
}

/** Every fact about a value that a clone keeps, with each object numbered so that sharing shows. */
function facts(value, numbers = new Map()) {
  if (typeof value !== 'object' || value === null) return value;
  if (numbers.has(value)) return { same: numbers.get(value) };
  numbers.set(value, numbers.size);
  const of = (inner) => facts(inner, numbers);
  const type = Object.getPrototypeOf(value).constructor.name;
  if (ArrayBuffer.isView(value)) return [type, value.byteOffset, value.byteLength, of(value.buffer)];
  if (value instanceof ArrayBuffer) return [type, value.maxByteLength, value.resizable, [...new Uint8Array(value)]];
  if (value instanceof Map || value instanceof Set) return [type, [...value].map(of)];
  if (value instanceof Error)
    return [type, value.message, value.stack, 'cause' in value, of(value.cause), { ...value }];
  const own = Object.entries(value).map(([key, inner]) => [key, of(inner)]);
  return [type, own, type === 'Object' || type === 'Array' ? value.length : inspect(value)];
}

export const assertSameItem = (actual, expected, message) => assert.deepEqual(facts(actual), facts(expected), message);
