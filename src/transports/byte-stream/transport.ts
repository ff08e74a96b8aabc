import type { Duplex, Readable, Writable } from 'node:stream';
import { InvalidStateError } from '../../core/errors.js';
import { type Bytes, checkBytes } from '../../util/bytes.js';
import { show } from '../../util/check.js';
import { type BaseProtocol, BaseTransport } from '../base/base-transport.js';
import { type ExtraInfo, infoNamed } from '../base/extra-info.js';
import type { LoopContext } from '../base/loop-context.js';
import { setNetworkTimer } from '../base/simulated.js';
import { StreamAdapter, type StreamMode } from './stream-adapter.js';

/** The callbacks of a connection or a pipe. Each is optional, and runs on the loop but in no task. */
export interface Protocol extends BaseProtocol<Transport> {
  /** Some bytes arrived. They are the protocol's to keep. */
  dataReceived?(data: Buffer): unknown;
  /** The peer will send no more. Return true to keep the write side open, which TLS and pipes cannot. */
  eofReceived?(): unknown;
}

/** @internal */
export interface TransportSettings {
  mode: StreamMode;
  context?: LoopContext | undefined;
  /** Whether a server accepted it, which decides its side in `startTls`. */
  accepted?: boolean | undefined;
  /** The name that it was dialled by, which `startTls` checks the certificate against. */
  host?: string | undefined;
  tlsShutdownTimeout?: number | undefined;
}

/** How long the end of `run` waits for a peer that has stopped reading, before the rest is sent without it. */
const PATIENCE = 1000;

/** A connection or a pipe, which calls its protocol as things happen. Nothing on it waits. */
export class Transport extends BaseTransport<Protocol> {
  /** @internal */
  readonly settings: TransportSettings;
  readonly #adapter: StreamAdapter;
  /** The user's call after which writing is a mistake. */
  #endedBy: 'close' | 'abort' | 'writeEof' | undefined = undefined;

  /**
   * Takes over `stream`. Nothing happens until `start`.
   * @internal
   */
  constructor(stream: Readable | Writable, protocol: Protocol, settings: TransportSettings) {
    super(protocol, settings.context);
    this.settings = settings;
    this.#adapter = new StreamAdapter(this, stream);
    if (settings.tlsShutdownTimeout !== undefined) this.#adapter.tlsShutdownTimeout = settings.tlsShutdownTimeout;
  }

  /** @internal */
  get mode(): StreamMode {
    return this.settings.mode;
  }

  /** @internal */
  get flushed(): boolean {
    return this.#adapter.flushed;
  }

  /** @internal */
  get dropped(): boolean {
    return this.#adapter.dropped;
  }

  /**
   * Calls `connectionMade` and begins to read.
   * @internal
   */
  start(): this {
    this.#adapter.attach();
    this.call('connectionMade', (protocol) => protocol.connectionMade?.(this));
    this.#adapter.catchUp();
    return this;
  }

  /** Gives a fact about the connection, or `fallback` if it has none of that name. */
  getExtraInfo<K extends keyof ExtraInfo>(name: K): ExtraInfo[K] | null;
  getExtraInfo<K extends keyof ExtraInfo, F>(name: K, fallback: F): ExtraInfo[K] | F;
  getExtraInfo(name: string, fallback?: unknown): unknown;
  getExtraInfo(name: string, fallback: unknown = null): unknown {
    return infoNamed(this.#adapter.info, name) ?? fallback;
  }

  /** Whether it is receiving: not paused and not closing. */
  isReading(): boolean {
    return this.#adapter.reading;
  }

  /** Stops calling `dataReceived` until `resumeReading`. The peer is held back once the kernel's buffers are full. */
  pauseReading(): void {
    this.#adapter.setPaused(true);
  }

  /** Undoes `pauseReading`. */
  resumeReading(): void {
    this.#adapter.setPaused(false);
  }

  /**
   * Copies `data` to the write buffer. Small writes leave together when the running code gives way.
   * If the connection has been lost, they are dropped.
   * @throws {InvalidStateError} after `close`, `abort` or `writeEof`.
   */
  write(data: Bytes): void {
    checkBytes('write', data);
    this.checkWritable('write');
    if (data.length > 0 && this.#adapter.write(data, this.highWatermark) && !this.writingPaused) this.checkWatermarks();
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
    return this.#adapter.canWriteEof;
  }

  /**
   * Closes the write side once the buffer is sent. Data can still be received.
   * @throws {InvalidStateError} unless `canWriteEof()`.
   */
  writeEof(): void {
    if (!this.canWriteEof()) {
      const kind = this.mode === 'read' ? 'a read pipe' : 'a TLS connection';
      throw new InvalidStateError(`writeEof was called on ${kind}. Check canWriteEof(), or use close.`);
    }
    this.#endedBy ??= 'writeEof';
    if (this.mode === 'write') this.shutDown();
    else this.#adapter.endWrites();
  }

  /** How many bytes have been written but not yet handed to the kernel. */
  getWriteBufferSize(): number {
    return this.#adapter.buffered;
  }

  /** Whether it is closing or closed. */
  isClosing(): boolean {
    return this.#adapter.closing;
  }

  /** Stops receiving, sends what is buffered, and then closes. */
  close(): void {
    this.#endedBy = 'close';
    this.shutDown();
  }

  /** Closes at once. What the kernel will not take now is dropped. */
  abort(): void {
    this.#endedBy = 'abort';
    this.forceClose();
  }

  /** @internal */
  fail(error: Error): void {
    this.#adapter.release(error);
  }

  /**
   * `close` by someone other than the writer, to whom it looks like a lost connection.
   * @internal
   */
  shutDown(): void {
    this.#adapter.shutDown();
  }

  /**
   * `abort` by someone other than the writer.
   * @internal
   */
  forceClose(): void {
    this.#adapter.forceClose();
  }

  /** @internal */
  checkUpgradable(): void {
    if (this.mode !== 'readwrite') {
      throw new InvalidStateError('startTls was called on a pipe. TLS needs a connection that goes both ways.');
    }
    this.checkWritable('startTls');
    if (this.#adapter.upgrading) {
      throw new InvalidStateError('startTls was called during a handshake. Await the first call.');
    }
  }

  /** @internal */
  upgrade(wrap: (plain: Duplex) => Promise<Duplex>, tlsShutdownTimeout: number | undefined): Promise<void> {
    if (tlsShutdownTimeout !== undefined) this.#adapter.tlsShutdownTimeout = tlsShutdownTimeout;
    return this.#adapter.upgrade(wrap);
  }

  /** @internal */
  checkWritable(action: string): void {
    if (this.mode === 'read') {
      throw new InvalidStateError(`${action} was called on a read pipe. Use connectWritePipe or createWritePipe.`);
    }
    if (this.#endedBy === undefined) return;
    throw new InvalidStateError(`${action} was called after ${this.#endedBy}. Write everything before that.`);
  }

  /** @internal */
  onData(data: Buffer): void {
    this.call('dataReceived', (protocol) => protocol.dataReceived?.(data));
  }

  /** @internal */
  onEnd(): void {
    const staysOpen = !this.isClosing() && this.call('eofReceived', (protocol) => protocol.eofReceived?.()) === true;
    this.#adapter.endReads(staysOpen);
  }

  /** @internal */
  onSent(): void {
    this.checkWatermarks();
    if (this.#adapter.upgrading) this.notify();
  }

  /** @internal */
  onClosed(): void {
    this.announceLoss();
  }

  /**
   * Waits for as long as the peer keeps taking bytes, by the network's clock, since a virtual one would run ahead of it.
   * @internal
   */
  protected override async finalize(): Promise<void> {
    let [late, progress] = [false, this.#adapter.progress];
    const look = (): void => {
      late = progress === this.#adapter.progress;
      progress = this.#adapter.progress;
      this.notify();
      watch.refresh();
    };
    const watch = this.context.run(() => setNetworkTimer(look, PATIENCE));
    this.#adapter.abandon();
    await this.until('a transport to close', () => this.lost || late).finally(() => watch.close());
  }
}
