/**
 * The first byte of an encoded item, and of each value inside plain data. Numbers are little-endian.
 * These bytes are stored in Redis queues of format 1: a tag's meaning never changes.
 *
 * | tag | what follows |
 * |---|---|
 * | `Undefined`, `Null`, `False`, `True` | nothing |
 * | `Int32` | 4 bytes |
 * | `Float64`, `Date` | 8 bytes |
 * | `ShortLatin1` | a 1-byte size, then one byte for each code unit |
 * | `Latin1`, `Utf16` | a 4-byte size in bytes, then one or two bytes for each code unit |
 * | `Bytes` | a 4-byte size, then the contents of a `Uint8Array` |
 * | `Array` | a 1-byte count, then that many values |
 * | `Object` | a 1-byte count, then that many of: a 1-byte size, a Latin-1 key, a value |
 * | `V8` | V8's serialization of the whole item, to the end (see general.ts) |
 */
export const Tag = {
  Undefined: 0,
  Null: 1,
  False: 2,
  True: 3,
  Int32: 4,
  Float64: 5,
  ShortLatin1: 6,
  Latin1: 7,
  Utf16: 8,
  Bytes: 9,
  Date: 10,
  Array: 11,
  Object: 12,
  V8: 13,
} as const;

/** The error for bytes that `encode` did not write. */
export function malformed(why: string, cause?: unknown): Error {
  return new RangeError(`Cannot decode an item: ${why}.`, cause === undefined ? undefined : { cause });
}
