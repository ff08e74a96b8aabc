// The reads of bytes, each as an attempt that can be repeated when more has arrived.
import { AGAIN } from '../../core/wait/wait.js';
import type { ByteBuffer } from './byte-buffer.js';
import { IncompleteReadError, overrun } from './errors.js';
import type { Read, ReadBuffer } from './read-buffer.js';

export const LF = 0x0a;
/** Several separators are sought in windows that double from this size, or a rare one would be sought far ahead. */
const FIRST_WINDOW = 256;

export function readSome(most: number): Read<Buffer> {
  return {
    name: 'read',
    attempt: ({ buffer, complete }) =>
      buffer.size > 0 || most === 0 || complete ? buffer.take(Math.min(most, buffer.size)) : AGAIN,
  };
}

export const READ_ALL: Read<Buffer> = {
  name: 'read',
  attempt: ({ buffer, complete }) => (complete ? buffer.take(buffer.size) : AGAIN),
};

export const AWAIT_EOF: Read<void> = { name: 'read', attempt: ({ complete }) => (complete ? undefined : AGAIN) };

export function readExactly(count: number): Read<Buffer> {
  return {
    name: 'readexactly',
    attempt({ buffer, complete }) {
      if (buffer.size >= count) return buffer.take(count);
      if (complete) throw new IncompleteReadError(buffer.take(buffer.size), count);
      return AGAIN;
    },
  };
}

export class ReadLine implements Read<Buffer> {
  readonly name = 'readline';
  #searched = 0;

  attempt({ buffer, complete, limit }: ReadBuffer): Buffer | typeof AGAIN {
    const index = buffer.indexOf(LF, this.#searched);
    const length = index < 0 ? buffer.size : index;
    if (length > limit) {
      buffer.skip(index < 0 ? length : length + 1);
      throw overrun(this.name, limit, length);
    }
    if (index >= 0) return buffer.take(index + 1);
    this.#searched = length;
    return complete ? buffer.take(length) : AGAIN;
  }
}

/** `ReadLine` as one turn of a loop. */
export class NextLine implements Read<IteratorResult<Buffer, undefined>> {
  readonly name = 'readline';
  readonly #line = new ReadLine();

  attempt(source: ReadBuffer): IteratorResult<Buffer, undefined> | typeof AGAIN {
    const value = this.#line.attempt(source);
    if (value === AGAIN) return AGAIN;
    return value.length > 0 ? { value, done: false } : { value: undefined, done: true };
  }
}

export class ReadUntil implements Read<Buffer> {
  readonly name = 'readuntil';
  /** Shortest first, because of two that end together the shorter counts. */
  readonly #separators: Buffer[];
  readonly #longest: number;
  /** No separator starts before this offset. */
  #searched = 0;

  constructor(separators: Buffer[]) {
    this.#separators = separators.sort((a, b) => a.length - b.length);
    this.#longest = (separators.at(-1) as Buffer).length;
  }

  attempt({ buffer, complete, limit }: ReadBuffer): Buffer | typeof AGAIN {
    const { size } = buffer;
    let window = this.#separators.length === 1 ? size : FIRST_WINDOW + this.#longest;
    for (let to = -1; to < size; window *= 2) {
      to = Math.min(size, this.#searched + window);
      const match = this.#firstToEnd(buffer, to);
      if (match !== undefined) {
        if (match.start > limit) throw overrun(this.name, limit, match.start);
        return buffer.take(match.end);
      }
      this.#searched = Math.max(0, to + 1 - this.#longest);
    }
    if (this.#searched > limit) throw overrun(this.name, limit, this.#searched);
    if (complete) throw new IncompleteReadError(buffer.take(size), null);
    return AGAIN;
  }

  #firstToEnd(buffer: ByteBuffer, to: number): { start: number; end: number } | undefined {
    let best: { start: number; end: number } | undefined;
    for (const separator of this.#separators) {
      const start = buffer.indexOf(separator, this.#searched, to);
      const end = start + separator.length;
      if (start >= 0 && (best === undefined || end < best.end)) best = { start, end };
    }
    return best;
  }
}
