import type { FileHandle } from 'node:fs/promises';
import { InvalidStateError } from '../core/errors.js';
import { RESOLVED } from '../core/scheduler/drain.js';
import { currentScope } from '../core/scope/context.js';
import { stop } from '../core/wait/wait.js';
import { inspect } from '../host/node/util.js';
import { sleep } from '../tasks/sleep.js';
import type { ExtraInfo } from '../transports/base/extra-info.js';
import { systemError } from '../transports/base/node.js';
import { beingCancelled } from '../transports/base/waiting.js';
import { YieldBudget } from '../transports/base/yield-budget.js';
import { copyFile, type SendfileOptions } from '../transports/byte-stream/copy-file.js';
import { Transport } from '../transports/byte-stream/transport.js';
import { prepareUpgrade, type StartTlsOptions } from '../transports/tls/start-tls.js';
import type { Bytes } from '../util/bytes.js';
import { show } from '../util/check.js';
import type { StreamReader } from './read/reader.js';

/** The writing half of a connection or a pipe, and the one that closes it. */
export class StreamWriter implements AsyncDisposable {
  /** The transport beneath, for its watermarks and buffer size. */
  readonly transport: Transport;
  readonly #reader: StreamReader | undefined;
  readonly #yieldBudget = new YieldBudget();
  #sendingFile = false;
  #lossThrown = false;

  /** Wraps `transport`. Give the `reader` of the same connection too, if `startTls` may be called. */
  constructor(transport: Transport, reader?: StreamReader) {
    if (!(transport instanceof Transport)) {
      throw new TypeError(`StreamWriter needs a transport but got ${show(transport)}. Use openConnection to get both.`);
    }
    this.transport = transport;
    this.#reader = reader;
  }

  /**
   * Copies `data` to the write buffer, which has no limit unless you `drain`. Small writes of one step leave together.
   * If the connection has been lost, the data is dropped and `drain` throws.
   * @throws {InvalidStateError} after `close`, `abort` or `writeEof`, and during `sendfile`.
   */
  write(data: Bytes): void {
    if (this.#sendingFile) throw duringSendfile('write');
    this.transport.write(data);
  }

  /** Writes each of `chunks`, with nothing between them. If one is not bytes, none is written. */
  writelines(chunks: Iterable<Bytes>): void {
    if (this.#sendingFile) throw duringSendfile('writelines');
    this.transport.writelines(chunks);
  }

  /**
   * If the write buffer is above its high watermark, waits until it is down to the low one.
   * If cancelled, what was written is still sent.
   * @throws the connection's error, if it failed or some bytes will never be sent.
   */
  drain(): Promise<void> {
    const { transport } = this;
    if (transport.writingPaused || transport.isClosing()) {
      return this.#waitUntil('StreamWriter.drain', () => !transport.writingPaused);
    }
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    return this.#yieldBudget.due(scope.scheduler) ? sleep(0) : RESOLVED;
  }

  /**
   * Waits until the kernel has everything that was written. If cancelled, it is still sent.
   * @throws the connection's error, if it failed or some bytes will never be sent.
   */
  flush(): Promise<void> {
    return this.#waitUntil('StreamWriter.flush', () => this.transport.flushed);
  }

  /** Whether `writeEof` is possible. Over TLS it is not. */
  canWriteEof(): boolean {
    return this.transport.canWriteEof();
  }

  /**
   * Closes the write side once the buffer is sent. Reading goes on.
   * @throws {InvalidStateError} unless `canWriteEof()`, and during `sendfile`.
   */
  writeEof(): void {
    if (this.#sendingFile) throw duringSendfile('writeEof');
    this.transport.writeEof();
  }

  /** Sends what is buffered and then closes both sides. Use `waitClosed` to wait for that. */
  close(): void {
    this.transport.close();
  }

  /** Closes at once. What the kernel will not take now is dropped. */
  abort(): void {
    this.transport.abort();
  }

  /** Whether it is closing or closed. */
  isClosing(): boolean {
    return this.transport.isClosing();
  }

  /**
   * Waits until the connection is closed. If cancelled after `close`, it aborts, so that no descriptor stays open.
   * @throws the error that ended the connection, if one did.
   */
  async waitClosed(): Promise<void> {
    await this.#waitForLoss();
    if (this.transport.error !== null) throw this.#loss();
  }

  /**
   * Upgrades the connection to TLS. Earlier writes go out plain, and bytes that are received but unread count as part
   * of the handshake. If that fails or is cancelled, the connection is closed.
   */
  async startTls(options: StartTlsOptions = {}): Promise<void> {
    if (this.#sendingFile) throw duringSendfile('startTls');
    const readBuffer = this.#reader?.readBuffer;
    await prepareUpgrade(this.transport, options)(readBuffer && (() => readBuffer.takeAll()));
  }

  /**
   * Sends a file, or part of it, in flat memory, and gives the number of bytes once the kernel has them all.
   * A `FileHandle` stays open, at its position. If cancelled, some first part has been written.
   */
  async sendfile(file: string | URL | FileHandle, options: SendfileOptions = {}): Promise<number> {
    if (this.#sendingFile) throw duringSendfile('sendfile');
    this.transport.checkWritable('sendfile');
    this.#sendingFile = true;
    try {
      await this.drain();
      const sent = await copyFile('sendfile', file, options, (piece) => {
        if (this.transport.isClosing()) throw this.#loss();
        this.transport.write(piece);
        return this.drain();
      });
      await this.flush();
      return sent;
    } finally {
      this.#sendingFile = false;
    }
  }

  /** Gives a fact about the connection, such as `peername`, or `fallback` if it has none of that name. */
  getExtraInfo<K extends keyof ExtraInfo>(name: K): ExtraInfo[K] | null;
  getExtraInfo<K extends keyof ExtraInfo, F>(name: K, fallback: F): ExtraInfo[K] | F;
  getExtraInfo(name: string, fallback?: unknown): unknown;
  getExtraInfo(name: string, fallback?: unknown): unknown {
    return this.transport.getExtraInfo(name, fallback);
  }

  /**
   * Closes and waits for that. In a task that is being cancelled, it aborts instead.
   * @throws the connection's error, only if it cost some written bytes and this writer has not thrown it yet.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    const { transport } = this;
    if (beingCancelled()) transport.abort();
    else transport.close();
    await this.#waitForLoss();
    if (transport.error !== null && transport.dropped && !this.#lossThrown) throw this.#loss();
  }

  /** @internal */
  [inspect.custom](): string {
    const { transport } = this;
    const state = transport.lost ? 'closed' : transport.isClosing() ? 'closing' : 'open';
    return `StreamWriter <${state}, ${transport.getWriteBufferSize()} bytes buffered>`;
  }

  async #waitUntil(label: string, holds: () => boolean): Promise<void> {
    const { transport } = this;
    const failed = (): boolean => transport.dropped || transport.error !== null;
    // A loop that only writes and drains must let the loss of the connection be heard.
    if (transport.isClosing()) await sleep(0);
    await transport.until(label, () => holds() || failed() || transport.lost);
    if (failed()) throw this.#loss();
  }

  async #waitForLoss(): Promise<void> {
    const { transport } = this;
    try {
      await transport.until('StreamWriter.waitClosed', () => transport.lost);
    } catch (error) {
      if (transport.isClosing()) transport.forceClose();
      throw error;
    }
  }

  #loss(): Error {
    const { transport } = this;
    this.#lossThrown = true;
    const code = transport.mode === 'write' ? 'EPIPE' : 'ECONNRESET';
    return transport.error ?? systemError(code, 'The connection was closed before everything was sent');
  }
}

function duringSendfile(action: string): Error {
  return new InvalidStateError(`${action} was called during sendfile. Await sendfile first.`);
}
