import { InvalidStateError } from '../../core/errors.js';
import { iterate } from '../../core/wait/iterate.js';
import { inspect } from '../../host/node/util.js';
import { type Bytes, checkBytes } from '../../util/bytes.js';
import { checkCount, checkOptions } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { ReadBuffer } from './read-buffer.js';
import { AWAIT_EOF, NextLine, READ_ALL, ReadLine, ReadUntil, readExactly, readSome } from './reads.js';
import { LineBatches, TextLines } from './text-lines.js';

/** The options of whatever makes a `StreamReader`. */
export interface StreamReaderOptions {
  /** The longest line, in bytes. The source is held back once twice this is buffered. The default is 65,536. */
  limit?: number | undefined;
}

/** The options of `lines`. */
export interface LinesOptions {
  /** Any name that `TextDecoder` knows. The default is UTF-8. A byte-order mark overrides it. */
  encoding?: string | undefined;
  /** With false, bytes that are not valid in the encoding become U+FFFD instead of an error. */
  fatal?: boolean | undefined;
  /** With true, a lone CR ends a line too, as in progress output and `node:readline`. */
  splitOnCR?: boolean | undefined;
}

const LIMIT = 65_536;

/** @internal */
export const READER_REMEDIES = { encoding: 'Reads give bytes. For text, use lines({ encoding }) or toString().' };
const LINES_REMEDIES = { crlfDelay: 'CRLF is always one line end. For a lone CR, write splitOnCR: true.' };

/** @internal */
export function limitOf(action: string, options: StreamReaderOptions): number {
  checkOptions(action, options, '{ limit: 65536 }');
  const { limit = LIMIT } = options;
  checkCount(`The limit of ${action}`, limit, 1);
  return limit;
}

/** Buffered bytes to read by the line, by the count or up to a separator. One read may wait at a time. */
export class StreamReader implements AsyncIterable<Buffer> {
  /**
   * A source calls `attach` on it for back-pressure, and `push` to feed it without a copy.
   * @internal
   */
  readonly readBuffer: ReadBuffer;
  #textLines: TextLines | undefined = undefined;

  /** Makes a reader to be fed with `feedData`. Connections and pipes come with their own. */
  constructor(options: StreamReaderOptions = {}) {
    this.readBuffer = new ReadBuffer(limitOf('StreamReader', options));
    checkOptionNames('StreamReader', options, ['limit'], READER_REMEDIES);
  }

  /**
   * Gives up to `n` bytes as soon as there are any, or no bytes at the end of the data. With a negative `n` it gives
   * everything up to the end, however much that is. If cancelled, nothing is consumed.
   */
  read(n = -1): Promise<Buffer> {
    try {
      checkCount('read', n, -Infinity);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.readBuffer.perform(n < 0 ? READ_ALL : readSome(n));
  }

  /**
   * Gives one line with its `\n`. At the end of the data it gives what is left, and then no bytes.
   * If cancelled, nothing is consumed.
   * @throws {LimitOverrunError} if the line is longer than the limit. As much of it as has arrived is dropped.
   */
  readline(): Promise<Buffer> {
    return this.readBuffer.perform(new ReadLine());
  }

  /**
   * Gives exactly `n` bytes, even if that is more than the limit. If cancelled, nothing is consumed.
   * @throws {IncompleteReadError} with the rest of the data, if that ends first.
   */
  readexactly(n: number): Promise<Buffer> {
    try {
      checkCount('readexactly', n);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.readBuffer.perform(readExactly(n));
  }

  /**
   * Gives the bytes up to and including `separator`, or whichever of several ends first.
   * If cancelled, nothing is consumed.
   * @throws {LimitOverrunError} if it does not come within the limit. The bytes are still there to read.
   * @throws {IncompleteReadError} with the rest of the data, if that ends first.
   */
  readuntil(separator: Bytes | readonly Bytes[] = '\n'): Promise<Buffer> {
    try {
      return this.readBuffer.perform(new ReadUntil(separatorsOf(separator)));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Gives lines of text without their LF or CRLF, and without a byte-order mark. The last line needs no end.
   * If the loop is cancelled or left, or a line is refused, the bytes after the last line given are still there to read.
   * @throws {LimitOverrunError} from the loop, at a line that is longer than the limit.
   * @throws {TypeError} from the loop, at a line that is not valid in the encoding.
   */
  lines(options: LinesOptions = {}): AsyncIterableIterator<string> {
    const read = this.#linesIn('lines', options);
    const { readBuffer } = this;
    return iterate(() => readBuffer.next(read));
  }

  /**
   * Like `lines`, but gives all the whole lines that have arrived as one array, which is never empty. That saves a promise
   * for each line. The lines before one that is refused come first, and then the loop throws.
   */
  lineBatches(options: LinesOptions = {}): AsyncIterableIterator<string[]> {
    const read = new LineBatches(this.#linesIn('lineBatches', options));
    return iterate(() => this.readBuffer.perform(read));
  }

  /** Gives each line as `readline` does, until the end of the data. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return iterate(() => this.readBuffer.perform(new NextLine()));
  }

  /** Whether the data has ended and all of it has been read. */
  atEof(): boolean {
    return this.readBuffer.eof && this.readBuffer.buffer.size === 0;
  }

  /**
   * Adds a copy of `data` to the buffer.
   * @throws {InvalidStateError} after `feedEof`.
   */
  feedData(data: Bytes): void {
    checkBytes('feedData', data);
    if (this.readBuffer.eof) throw new InvalidStateError('feedData was called after feedEof. Feed all the data first.');
    if (data.length > 0) this.readBuffer.push(Buffer.from(data));
  }

  /** Marks the end of the data. */
  feedEof(): void {
    this.readBuffer.end();
  }

  /** Makes the waiting read and every later one throw `error`. */
  setException(error: unknown): void {
    this.readBuffer.fail(error);
  }

  /** The error that reads throw, or `null`. */
  exception(): unknown {
    return this.readBuffer.failure?.error ?? null;
  }

  /**
   * Buffers everything up to the end of the data, whatever the limit, and consumes none of it.
   * @internal
   */
  waitForEof(): Promise<void> {
    return this.readBuffer.perform(AWAIT_EOF);
  }

  /** @internal */
  [inspect.custom](): string {
    const { buffer, eof, failure } = this.readBuffer;
    return `StreamReader <${buffer.size} bytes buffered${failure ? ', failed' : eof ? ', ended' : ''}>`;
  }

  /** A second loop with the same options goes on in the encoding that the first one found. */
  #linesIn(action: string, options: LinesOptions): TextLines {
    checkOptions(action, options, "{ encoding: 'utf-16le' }");
    checkOptionNames(action, options, ['encoding', 'fatal', 'splitOnCR'], LINES_REMEDIES);
    const { encoding = 'utf-8', fatal = true, splitOnCR = false } = options;
    const earlier = this.#textLines?.format;
    const same = earlier?.encoding === encoding && earlier.fatal === fatal && earlier.splitOnCR === splitOnCR;
    if (this.#textLines === undefined || !same) this.#textLines = new TextLines({ encoding, fatal, splitOnCR });
    return this.#textLines;
  }
}

function separatorsOf(separator: Bytes | readonly Bytes[]): Buffer[] {
  const separators = (Array.isArray(separator) ? separator : [separator]).map((one: unknown) => {
    checkBytes('readuntil', one);
    return Buffer.from(one);
  });
  if (separators.length > 0 && separators.every((one) => one.length > 0)) return separators;
  throw new RangeError("readuntil got an empty separator. Pass at least one byte, such as '\\n'.");
}
