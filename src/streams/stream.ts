import type { FileHandle } from 'node:fs/promises';
import type { Duplex } from 'node:stream';
import { InvalidStateError } from '../core/errors.js';
import { inspect } from '../host/node/util.js';
import type { ExtraInfo } from '../transports/base/extra-info.js';
import { nodeStream } from '../transports/base/node.js';
import { OptionalWait } from '../transports/base/waiting.js';
import type { SendfileOptions } from '../transports/byte-stream/copy-file.js';
import type { StreamMode } from '../transports/byte-stream/stream-adapter.js';
import type { Transport } from '../transports/byte-stream/transport.js';
import type { StartTlsOptions } from '../transports/tls/start-tls.js';
import type { Bytes } from '../util/bytes.js';
import type { LinesOptions, StreamReader } from './read/reader.js';
import { toNodeStream } from './to-node.js';
import type { StreamWriter } from './writer.js';

/**
 * Both halves of a connection, or the one half of a pipe. Each method has the contract of its namesake on
 * `StreamReader` or `StreamWriter`, and fails with `InvalidStateError` if the stream lacks that half.
 */
export class Stream implements AsyncIterable<Buffer>, AsyncDisposable {
  /** Which halves it has. */
  readonly mode: StreamMode;
  readonly #reader: StreamReader | undefined;
  readonly #writer: StreamWriter;
  readonly #drain = (): Promise<void> => this.#writer.drain();

  /** @internal */
  constructor(reader: StreamReader | undefined, writer: StreamWriter) {
    this.mode = writer.transport.mode;
    this.#reader = reader;
    this.#writer = writer;
  }

  /** The transport beneath, for its watermarks and buffer size. */
  get transport(): Transport {
    return this.#writer.transport;
  }

  /** Gives up to `n` bytes, or everything up to the end if `n` is negative. If cancelled, nothing is consumed. */
  read(n?: number): Promise<Buffer> {
    return this.#reader?.read(n) ?? Promise.reject(this.#missing('read'));
  }

  /** Gives one line with its `\n`, or no bytes at the end of the data. If cancelled, nothing is consumed. */
  readline(): Promise<Buffer> {
    return this.#reader?.readline() ?? Promise.reject(this.#missing('readline'));
  }

  /** Gives exactly `n` bytes. If cancelled, nothing is consumed. */
  readexactly(n: number): Promise<Buffer> {
    return this.#reader?.readexactly(n) ?? Promise.reject(this.#missing('readexactly'));
  }

  /** Gives the bytes up to and including `separator`. If cancelled, nothing is consumed. */
  readuntil(separator?: Bytes | readonly Bytes[]): Promise<Buffer> {
    return this.#reader?.readuntil(separator) ?? Promise.reject(this.#missing('readuntil'));
  }

  /** Gives lines of text without their ends. If cancelled, the bytes after the last line given are still there. */
  lines(options?: LinesOptions): AsyncIterableIterator<string> {
    return this.#readHalf('lines').lines(options);
  }

  /** Like `lines`, but gives all the whole lines that have arrived as one array. */
  lineBatches(options?: LinesOptions): AsyncIterableIterator<string[]> {
    return this.#readHalf('lineBatches').lineBatches(options);
  }

  /** Gives each line as `readline` does, until the end of the data. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Buffer> {
    return this.#readHalf('for await')[Symbol.asyncIterator]();
  }

  /** Whether the data has ended and all of it has been read. */
  atEof(): boolean {
    return this.#readHalf('atEof').atEof();
  }

  /** Adds a copy of `data` to the read buffer. */
  feedData(data: Bytes): void {
    this.#readHalf('feedData').feedData(data);
  }

  /** Marks the end of the data to read. */
  feedEof(): void {
    this.#readHalf('feedEof').feedEof();
  }

  /** Makes the waiting read and every later one throw `error`. */
  setException(error: unknown): void {
    this.#readHalf('setException').setException(error);
  }

  /** The error that reads throw or that ended the connection, or `null`. */
  exception(): unknown {
    return this.#reader?.exception() ?? this.transport.error;
  }

  /**
   * Copies `data` to the write buffer at once. Awaiting the result is `drain`, and is optional.
   * A mistake, such as writing after `close`, is thrown by the call itself, so it shows either way.
   */
  write(data: Bytes): Promise<void> {
    this.#writeHalf('write').write(data);
    return new OptionalWait(this.#drain);
  }

  /** Like `write`, for each of `chunks`. */
  writelines(chunks: Iterable<Bytes>): Promise<void> {
    this.#writeHalf('writelines').writelines(chunks);
    return new OptionalWait(this.#drain);
  }

  /** Waits while the write buffer is too full. If cancelled, what was written is still sent. */
  drain(): Promise<void> {
    return this.mode === 'read' ? Promise.reject(this.#missing('drain')) : this.#writer.drain();
  }

  /** Waits until the kernel has everything that was written. If cancelled, it is still sent. */
  flush(): Promise<void> {
    return this.mode === 'read' ? Promise.reject(this.#missing('flush')) : this.#writer.flush();
  }

  /** Whether `writeEof` is possible. */
  canWriteEof(): boolean {
    return this.#writer.canWriteEof();
  }

  /** Closes the write side once the buffer is sent. */
  writeEof(): void {
    this.#writeHalf('writeEof').writeEof();
  }

  /** Sends a file, or part of it, and gives the number of bytes. If cancelled, some first part has been written. */
  async sendfile(file: string | URL | FileHandle, options?: SendfileOptions): Promise<number> {
    return await this.#writeHalf('sendfile').sendfile(file, options);
  }

  /** Upgrades the connection to TLS. If that fails or is cancelled, the connection is closed. */
  startTls(options?: StartTlsOptions): Promise<void> {
    return this.#writer.startTls(options);
  }

  /** Sends what is buffered and then closes. Awaiting the result is `waitClosed`, and is optional. */
  close(): Promise<void> {
    this.#writer.close();
    return new OptionalWait(() => this.waitClosed());
  }

  /** Closes at once, and drops what the kernel will not take now. Awaiting the result is `waitClosed`, and is optional. */
  abort(): Promise<void> {
    this.#writer.abort();
    return new OptionalWait(() => this.waitClosed());
  }

  /** Whether it is closing or closed. */
  isClosing(): boolean {
    return this.#writer.isClosing();
  }

  /** Waits until it is closed. If cancelled after `close`, it aborts, so that no descriptor stays open. */
  waitClosed(): Promise<void> {
    return this.#writer.waitClosed();
  }

  /** Gives a fact about the connection, such as `peername`, or `fallback` if it has none of that name. */
  getExtraInfo<K extends keyof ExtraInfo>(name: K): ExtraInfo[K] | null;
  getExtraInfo<K extends keyof ExtraInfo, F>(name: K, fallback: F): ExtraInfo[K] | F;
  getExtraInfo(name: string, fallback?: unknown): unknown;
  getExtraInfo(name: string, fallback?: unknown): unknown {
    return this.#writer.getExtraInfo(name, fallback);
  }

  /**
   * Gives a Node stream with the same halves, which begins with the bytes that are still unread. Use only that from
   * then on. Ending it is `writeEof` where that is possible, and destroying it closes this stream.
   */
  toNode(): Duplex {
    return toNodeStream(this.#reader, this.#writer);
  }

  /** Like `toNode`, but gives web streams. A half that this stream lacks is already closed. */
  toWeb(): { readable: ReadableStream<Uint8Array>; writable: WritableStream<Uint8Array> } {
    return nodeStream().Duplex.toWeb(this.toNode()) as ReturnType<Stream['toWeb']>;
  }

  /** Closes and waits for that. In a task that is being cancelled, it aborts instead. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#writer[Symbol.asyncDispose]();
  }

  /** @internal */
  [inspect.custom](): string {
    const halves = [this.#reader, this.mode === 'read' ? undefined : this.#writer].filter((half) => half);
    return `Stream { ${halves.map((half) => inspect(half)).join(', ')} }`;
  }

  #readHalf(action: string): StreamReader {
    if (this.#reader === undefined) throw this.#missing(action);
    return this.#reader;
  }

  #writeHalf(action: string): StreamWriter {
    if (this.mode === 'read') throw this.#missing(action);
    return this.#writer;
  }

  #missing(action: string): Error {
    const remedy = this.mode === 'read' ? 'connectWritePipe' : 'connectReadPipe';
    return new InvalidStateError(
      `${action} was used on a ${this.mode}-only stream. Open the other way with ${remedy}.`,
    );
  }
}
