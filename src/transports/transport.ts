import type { Duplex, Readable, Writable } from 'node:stream';
import { show } from '../core/check.js';
import { InvalidStateError, TimeoutError } from '../core/errors.js';
import { suspend } from '../core/suspend.js';
import { type BaseProtocol, BaseTransport } from './base-transport.js';
import { asBuffer, type Bytes, checkBytes } from './bytes.js';
import { type ExtraInfo, extraInfoOf, isSocket, isTls } from './extra-info.js';
import type { Home } from './home.js';
import { ignore, systemError } from './node.js';
import { hiddenReset, isStandard, release } from './node-streams.js';
import { BATCH } from './outbox.js';
import { Sender } from './sender.js';

/** The callbacks of a connection or a pipe. Each is optional, and runs on the loop but in no task. */
export interface Protocol extends BaseProtocol<Transport> {
  /** Some bytes arrived. They are the protocol's to keep. */
  dataReceived?(data: Buffer): unknown;
  /** The peer will send no more. Return true to keep the write side open, which TLS and pipes cannot. */
  eofReceived?(): unknown;
}

/** Which ways the bytes go. */
export type StreamMode = 'read' | 'write' | 'readwrite';

/** @internal */
export interface TransportSettings {
  mode: StreamMode;
  home?: Home | undefined;
  /** Whether a server accepted it, which decides its side in `startTls`. */
  accepted?: boolean | undefined;
  /** The name that it was dialled by, which `startTls` checks the certificate against. */
  host?: string | undefined;
  tlsShutdownTimeout?: number | undefined;
}

/** How long a closing connection that nobody can cancel waits for a silent peer, in milliseconds. */
const SHUTDOWN_TIMEOUT = 30_000;
/** How long the end of `run` waits for a peer that has stopped reading, before the rest is sent without it. */
const END_OF_RUN_PATIENCE = 1000;
const LONGEST_TIMER = 2 ** 31 - 1;

/** A connection or a pipe, which calls its protocol as things happen. Nothing on it waits. */
export class Transport extends BaseTransport<Protocol> {
  /** @internal */
  readonly settings: TransportSettings;
  /**
   * Whether some written bytes will never be sent.
   * @internal
   */
  dropped = false;
  #stream: Readable | Writable;
  readonly #sender: Sender;
  #readingPaused = false;
  #eofReceived = false;
  /** The user's call after which writing is a mistake. */
  #endedBy: 'close' | 'abort' | 'writeEof' | undefined = undefined;
  #eofSent = false;
  #closing = false;
  #released = false;
  #awaitsPeer = true;
  #upgrading = false;
  #deadline: NodeJS.Timeout | undefined = undefined;

  /**
   * Takes over `stream`. Nothing happens until `start`.
   * @internal
   */
  constructor(stream: Readable | Writable, protocol: Protocol, settings: TransportSettings) {
    super(protocol, settings.home);
    this.settings = settings;
    this.#stream = stream;
    this.#sender = new Sender(settings.mode === 'read' ? undefined : (stream as Writable), this.#onSent);
  }

  /**
   * Calls `connectionMade` and begins to read.
   * @internal
   */
  start(): this {
    this.#attach();
    this.call('connectionMade', (protocol) => protocol.connectionMade?.(this));
    this.#catchUp();
    return this;
  }

  /** Gives a fact about the connection, or `fallback` if it has none of that name. */
  getExtraInfo<K extends keyof ExtraInfo>(name: K): ExtraInfo[K] | null;
  getExtraInfo<K extends keyof ExtraInfo, F>(name: K, fallback: F): ExtraInfo[K] | F;
  getExtraInfo(name: string, fallback?: unknown): unknown;
  getExtraInfo(name: string, fallback: unknown = null): unknown {
    return extraInfoOf(this.#stream, name) ?? fallback;
  }

  /** Whether it is receiving: not paused and not closing. */
  isReading(): boolean {
    return this.settings.mode !== 'write' && !this.#readingPaused && !this.#closing;
  }

  /** Stops calling `dataReceived` until `resumeReading`. The peer is held back once the kernel's buffers are full. */
  pauseReading(): void {
    this.#readingPaused = true;
    this.#steer();
  }

  /** Undoes `pauseReading`. */
  resumeReading(): void {
    this.#readingPaused = false;
    this.#steer();
  }

  /**
   * Copies `data` to the write buffer. Small writes leave together when the running code gives way.
   * If the connection has been lost, they are dropped.
   * @throws {InvalidStateError} after `close`, `abort` or `writeEof`.
   */
  write(data: Bytes): void {
    checkBytes('write', data);
    this.checkWritable('write');
    if (data.length === 0) return;
    if (this.#closing) {
      this.dropped = true;
      return;
    }
    const sender = this.#sender;
    sender.push(data);
    if (sender.size <= this.highWatermark && sender.size < BATCH) return;
    sender.send();
    if (!this.writingPaused && !this.#released) this.checkWatermarks();
  }

  /** Writes each of `chunks`, with nothing between them. If one is not bytes, none is written. */
  writelines(chunks: Iterable<Bytes>): void {
    if (typeof chunks?.[Symbol.iterator] !== 'function' || chunks instanceof Uint8Array) {
      throw new TypeError(`writelines needs a list of chunks but got ${show(chunks)}. Use write for a single one.`);
    }
    this.checkWritable('writelines');
    // A generator may fill one buffer again and again.
    const reusable = !Array.isArray(chunks);
    const all = Array.from(chunks, (chunk) => {
      checkBytes('writelines', chunk);
      return reusable && typeof chunk !== 'string' ? Buffer.from(chunk) : chunk;
    });
    for (const chunk of all) this.write(chunk);
  }

  /** Whether `writeEof` is possible. Over TLS it is not. */
  canWriteEof(): boolean {
    return this.settings.mode !== 'read' && !isTls(this.#stream) && !this.#upgrading;
  }

  /**
   * Closes the write side once the buffer is sent. Data can still be received.
   * @throws {InvalidStateError} unless `canWriteEof()`.
   */
  writeEof(): void {
    if (!this.canWriteEof()) {
      const kind = this.settings.mode === 'read' ? 'a read pipe' : 'a TLS connection';
      throw new InvalidStateError(`writeEof was called on ${kind}. Check canWriteEof(), or use close.`);
    }
    this.#endedBy ??= 'writeEof';
    if (this.settings.mode === 'write') this.shutDown();
    else this.#advance();
  }

  getWriteBufferSize(): number {
    return this.#sender.size;
  }

  isClosing(): boolean {
    return this.#closing;
  }

  close(): void {
    this.#endedBy = 'close';
    this.shutDown();
  }

  abort(): void {
    this.#endedBy = 'abort';
    this.cutOff();
  }

  /**
   * `close` by someone other than the writer, to whom it looks like a lost connection.
   * @internal
   */
  shutDown(): void {
    if (this.#closing) return;
    this.#closing = true;
    if (isTls(this.#stream)) this.#limitSilence(this.settings.tlsShutdownTimeout ?? SHUTDOWN_TIMEOUT);
    this.#steer();
    this.#advance();
  }

  /**
   * `abort` by someone other than the writer.
   * @internal
   */
  cutOff(): void {
    this.#sender.send();
    this.#release(null);
  }

  /** @internal */
  fail(error: Error): void {
    this.#release(error);
  }

  /**
   * Whether the kernel has everything that was written.
   * @internal
   */
  get flushed(): boolean {
    return this.#sender.idle;
  }

  /** @internal */
  checkWritable(action: string): void {
    if (this.settings.mode === 'read') {
      throw new InvalidStateError(`${action} was called on a read pipe. Use connectWritePipe or createWritePipe.`);
    }
    if (this.#endedBy === undefined) return;
    throw new InvalidStateError(`${action} was called after ${this.#endedBy}. Write everything before that.`);
  }

  /**
   * Replaces the socket by what `wrap` makes of it. Later writes wait for the new socket.
   * If this fails or is cancelled, the connection is closed.
   * @param takeUnread gives the bytes that were received but not used, for `wrap` to read first
   * @internal
   */
  async upgrade(wrap: (socket: Duplex) => Promise<Duplex>, takeUnread?: () => Buffer): Promise<void> {
    this.checkWritable('startTls');
    if (this.#upgrading) throw new InvalidStateError('startTls was called during a handshake. Await the first call.');
    const plain = this.#stream as Duplex;
    this.#upgrading = true;
    this.#steer();
    this.#sender.handOver();
    try {
      await this.until('startTls', () => this.#sender.confirmed || this.lost);
      if (this.#closing || this.#eofReceived) {
        throw this.error ?? systemError('ECONNRESET', 'The connection was closed before the TLS handshake');
      }
      this.#detach();
      const unread = takeUnread?.();
      if (unread?.length) plain.unshift(unread);
      this.#stream = await wrap(plain);
    } catch (error) {
      this.#release(error as Error);
      throw error;
    } finally {
      this.#upgrading = false;
    }
    if (this.#released) {
      this.#stream.on('error', ignore).destroy();
      throw this.error ?? systemError('ECONNRESET', 'The connection was closed during the TLS handshake');
    }
    this.#sender.sink = this.#stream as Writable;
    this.#attach();
    if (this.#closing) this.#limitSilence(this.settings.tlsShutdownTimeout ?? SHUTDOWN_TIMEOUT);
    this.#catchUp();
    this.#advance();
  }

  /** @internal */
  protected override async finalize(): Promise<void> {
    this.#awaitsPeer = false;
    this.shutDown();
    this.#advance();
    if (isSocket(this.#stream) && !isStandard(this.#stream)) this.#limitSilence(SHUTDOWN_TIMEOUT);
    let progress: number;
    do {
      progress = this.#sender.progress;
      await this.#lossWithin(END_OF_RUN_PATIENCE);
    } while (!this.lost && this.#sender.progress > progress);
  }

  /** Waits by the real clock, since a virtual one would run ahead of the peer. */
  #lossWithin(ms: number): Promise<void> {
    const { onLost } = this;
    return suspend(
      (resolve) => {
        if (this.lost) return resolve();
        const timer = setTimeout(resolve, ms);
        this.onLost = () => {
          onLost?.();
          clearTimeout(timer);
          resolve();
        };
        return () => clearTimeout(timer);
      },
      { label: 'a transport to close', outside: true },
    );
  }

  #attach(): void {
    const stream = this.#stream;
    // Node forgets the addresses on closing, unless they were asked for before.
    if (isSocket(stream)) void [stream.remotePort, stream.localPort];
    stream.on('error', this.#onError).on('close', this.#onClose);
    if (this.settings.mode === 'readwrite') (stream as Duplex).allowHalfOpen = true;
    if (this.settings.mode !== 'write') stream.on('data', this.#onData).on('end', this.#onEnd);
  }

  #detach(): void {
    const stream = this.#stream;
    stream.off('data', this.#onData).off('end', this.#onEnd).off('close', this.#onClose).off('error', this.#onError);
    if (!isStandard(stream)) stream.on('error', ignore);
    else if (this.settings.mode === 'read') (stream as Readable).pause();
    // A failed write emits its error after its callback.
    else if (this.error !== null || !this.#sender.confirmed) stream.once('error', ignore);
  }

  /** A stream may have ended or failed before we listened. */
  #catchUp(): void {
    const stream = this.#stream;
    this.#steer();
    if (stream.errored) this.#release(stream.errored);
    else if (this.settings.mode !== 'write' && (stream as Readable).readableEnded) this.#onEnd();
    if (stream.destroyed) this.#onClose();
  }

  /** A closing socket is still read, because the kernel answers unread data with a reset that loses what we sent. */
  #steer(): void {
    if (this.settings.mode === 'write' || this.#released) return;
    const source = this.#stream as Readable;
    if (this.#holdsBack) source.pause();
    else this.home.run(() => source.resume());
  }

  get #holdsBack(): boolean {
    return this.#upgrading || (this.#closing ? this.settings.mode === 'read' : this.#readingPaused);
  }

  readonly #onData = (chunk: unknown): void => {
    if (this.#holdsBack) {
      // Node resumes some streams by itself, such as those of a child that has exited.
      (this.#stream as Readable).pause().unshift(chunk);
    } else if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) {
      this.#release(new TypeError(`A stream gave ${show(chunk)} where bytes were needed. Turn off its objectMode.`));
    } else if (!this.#closing && chunk.length > 0) {
      const encoding = typeof chunk === 'string' && (this.#stream as Readable).readableEncoding;
      const data = encoding ? Buffer.from(chunk as string, encoding) : asBuffer(chunk);
      this.call('dataReceived', (protocol) => protocol.dataReceived?.(data));
    }
  };

  readonly #onEnd = (): void => {
    if (this.#eofReceived) return;
    this.#eofReceived = true;
    if (this.#closing) {
      this.#advance();
      return;
    }
    const reset = hiddenReset(this.#stream as Readable);
    if (reset !== undefined) {
      this.#release(reset);
      return;
    }
    const keepOpen = this.call('eofReceived', (protocol) => protocol.eofReceived?.()) === true;
    if (!keepOpen || !this.canWriteEof()) this.shutDown();
  };

  readonly #onError = (error: Error): void => {
    // A peer may hang up without answering our goodbye.
    this.#release(this.#closing && this.#eofSent && isTls(this.#stream) ? null : error);
  };

  readonly #onClose = (): void => {
    if (this.#sender.size > 0) {
      this.#release(systemError('EPIPE', 'The stream was closed before it took everything that was written'));
    } else if (this.settings.mode !== 'write' && !this.#eofReceived && !this.#closing) {
      this.#release(systemError('ERR_STREAM_PREMATURE_CLOSE', 'The stream was closed before its end'));
    } else {
      this.#release(null);
    }
  };

  readonly #onSent = (error?: Error | null): void => {
    if (this.#released) return;
    if (error) {
      this.#release(this.#stream.errored ?? error);
      return;
    }
    this.#deadline?.refresh();
    this.checkWatermarks();
    if (this.#upgrading) this.notify();
    if (this.#closing || this.#endedBy !== undefined) this.#advance();
  };

  /** Takes the next step towards the end that was asked for. */
  #advance(): void {
    if (this.#released) return;
    this.#sender.send();
    if (!this.#sender.idle || this.#upgrading || (!this.#closing && this.#endedBy === undefined)) return;
    const sink = this.#stream as Writable;
    const secure = isTls(sink);
    // Closing a descriptor says all there is to say. TLS has a goodbye, and other streams may have work to finish.
    const abrupt = this.settings.mode === 'read' || isStandard(sink) || (isSocket(sink) && !secure);
    if (this.#closing && abrupt) this.#release(null);
    else if (!this.#eofSent) {
      this.#eofSent = true;
      sink.end((error?: Error | null) => (error ? this.#onError(sink.errored ?? error) : this.#advance()));
    } else if (this.#closing && sink.writableFinished && (!secure || this.#eofReceived || !this.#awaitsPeer)) {
      this.#release(null);
    }
  }

  /** Gives up on the peer once it has taken nothing for `ms` milliseconds. */
  #limitSilence(ms: number): void {
    if (this.#released || this.#deadline !== undefined || ms > LONGEST_TIMER) return;
    const giveUp = (): void => {
      const exception = new TimeoutError(`The peer of a closing connection did not respond for ${ms} ms`);
      const unsent = this.#sender.size;
      if (!this.#awaitsPeer && unsent > 0) {
        this.home.report({ message: `A connection left open by run dropped ${unsent} unsent bytes`, exception });
      }
      this.#release(exception);
    };
    this.#deadline = this.home.run(() => setTimeout(giveUp, ms));
  }

  #release(error: Error | null): void {
    if (this.#released) return;
    this.#released = this.#closing = true;
    this.error = error;
    if (error === null ? this.#sender.size > 0 : !this.#sender.idle) this.dropped = true;
    clearTimeout(this.#deadline);
    this.#detach();
    this.#sender.discard();
    release(this.#stream, () => this.announceLoss());
  }
}
