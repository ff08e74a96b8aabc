import { show } from '../util/check.js';

/**
 * Quotes `text` so that a POSIX shell takes it as one word, unchanged. It is always quoted, so it cannot be taken for
 * a keyword or an assignment either. It is not safe for `cmd.exe`.
 * @throws {RangeError} if `text` holds a NUL, which no argument can.
 */
export function shellQuote(text: string): string {
  if (typeof text !== 'string') throw new TypeError(`shellQuote needs a string but got ${show(text)}. Use String().`);
  if (text.includes('\0')) {
    throw new RangeError(`shellQuote got ${show(text)}, but no argument can hold a NUL. Send it through stdin.`);
  }
  return `'${text.replaceAll("'", "'\\''")}'`;
}
