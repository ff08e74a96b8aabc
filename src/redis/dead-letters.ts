import { show } from '../util/check.js';
import { decodeItem } from './items/index.js';

/** An item that the queue gave up on. */
export interface DeadLetter<T = unknown> {
  /** For `retryDeadLetter` and `removeDeadLetter`. The part before the dash is when it died, in milliseconds since 1970. */
  id: string;
  /** The item, or `undefined` if it cannot be decoded. */
  item: T | undefined;
  /** The item as it was stored. */
  bytes: Buffer;
  /** How often it was delivered. */
  deliveries: number;
  /** Why it is here, as a sentence. */
  reason: string;
  /** The last error that a handler of `consume` threw for it, as text with the stack. Absent if there was none. */
  error?: string;
}

/** The options of `deadLetters`. */
export interface DeadLettersOptions {
  /** The most letters to read. Without it, all are read. */
  limit?: number | undefined;
}

/**
 * Reads the reply to XRANGE on the dead letters.
 * @internal
 */
export function readDeadLetters<T>(reply: unknown): DeadLetter<T>[] {
  return (reply as [Buffer, Buffer[]][]).map(([id, [, bytes, , deliveries, , reason, , error]]) => ({
    id: `${id}`,
    item: tryDecode(bytes as Buffer) as T | undefined,
    bytes: bytes as Buffer,
    deliveries: Number(`${deliveries}`),
    reason: `${reason}`,
    ...(error && { error: `${error}` }),
  }));
}

/** @internal */
export function checkLetterId(action: string, id: unknown): void {
  if (typeof id === 'string' && /^\d{1,19}-\d{1,19}$/.test(id)) return;
  throw new TypeError(`${action} needs the id of a dead letter but got ${show(id)}. Pass letter.id.`);
}

function tryDecode(bytes: Buffer): unknown {
  try {
    return decodeItem(bytes);
  } catch {
    return undefined;
  }
}
