import type { Bytes } from '../../util/bytes.js';

/** The same bytes as a `Buffer`, without a copy. */
export function asBuffer(data: Bytes): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  return Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}
