import { nameError } from '../../core/errors.js';

/** The data ended before a read had all that it asked for. */
export class IncompleteReadError extends Error {
  /** The bytes that came before the end. */
  readonly partial: Buffer;
  /** How many bytes were asked for, or `null` if the read was for a separator. */
  readonly expected: number | null;

  constructor(partial: Buffer, expected: number | null) {
    const wanted = expected === null ? ', before the separator' : ` of the ${expected} expected`;
    super(`The data ended after ${partial.length} bytes${wanted}`);
    this.partial = partial;
    this.expected = expected;
  }

  static {
    nameError(IncompleteReadError, 'IncompleteReadError');
  }
}

/** A separator did not come within the reader's limit. */
export class LimitOverrunError extends Error {
  /** How many of the buffered bytes are known to come before the separator. */
  readonly consumed: number;

  constructor(message: string, consumed: number) {
    super(message);
    this.consumed = consumed;
  }

  static {
    nameError(LimitOverrunError, 'LimitOverrunError');
  }
}

/** @internal */
export function overrun(action: string, limit: number, consumed: number): LimitOverrunError {
  const what = action === 'readuntil' ? 'separator' : 'line end';
  return new LimitOverrunError(
    `${action} found no ${what} within the limit of ${limit} bytes. Raise the stream's limit option, or use read.`,
    consumed,
  );
}
