// Values cross to and from a process as bytes. Left to tinypool, one that cannot be cloned would be an uncaught error.
import { decode } from '../../codec/index.js';
import { asBuffer } from '../../util/bytes.js';

export { encode as toBytes } from '../../codec/index.js';

export function fromBytes(bytes: Uint8Array): unknown {
  return decode(asBuffer(bytes));
}
