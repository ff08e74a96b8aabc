import type { Duplex, Readable, Writable } from 'node:stream';
import { TimeoutError } from '../../core/errors.js';
import { watchPipeReader } from '../../host/node/pipe-reader-watch.js';
import type { Bytes } from '../../util/bytes.js';
import { extraInfoOf, isSocket, isTls, type KnownInfo } from '../base/extra-info.js';
import { ignore, systemError } from '../base/node.js';
import { type NetworkTimer, setNetworkTimer } from '../base/simulated.js';
import { isStandard, isStillRead, release } from './node-streams.js';
import { type Recipient, StreamReceiver } from './receiver.js';
import { StreamSender } from './sender.js';
import { BATCH } from './write-buffer.js';

/** Which ways the bytes go. */
export type StreamMode = 'read' | 'write' | 'readwrite';

/**
 * Who hears of what happens on a `StreamAdapter`.
 * @internal
 */
export interface AdapterOwner extends Recipient {
  readonly mode: StreamMode;
  error: Error | null;
  until(label: string, holds: () => boolean): Promise<void>;
  onSent(): void;
  /** The descriptor is closed. */
  onClosed(): void;
}

/** How long a closing connection that nobody can cancel waits for a silent peer, in milliseconds. */
const SHUTDOWN_TIMEOUT = 30_000;
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * The life of the Node stream under a transport: open, perhaps `upgrading` for a while, `closing`, and `released`.
 * @internal
 */
export class StreamAdapter {
  #stream: Readable | Writable;
  info: KnownInfo;
  upgrading = false;
  closing = false;
  released = false;
  /** Whether some written bytes will never be sent. */
  dropped = false;
  tlsShutdownTimeout = SHUTDOWN_TIMEOUT;
  readonly #owner: AdapterOwner;
  readonly #sender: StreamSender;
  readonly #receiver: StreamReceiver | undefined;
  #paused = false;
  /** Whether a closing TLS connection waits for the answer to its goodbye. */
  #awaitsPeer = true;
  #eof: 'unwanted' | 'due' | 'sent' = 'unwanted';
  #deadline: NetworkTimer | undefined = undefined;
  #unwatchReader: () => void = ignore;

  constructor(owner: AdapterOwner, stream: Readable | Writable) {
    this.#owner = owner;
    this.#stream = stream;
    this.info = extraInfoOf(stream);
    this.#sender = new StreamSender(owner.mode === 'read' ? undefined : (stream as Writable), this.#onSent);
    this.#receiver = owner.mode === 'write' ? undefined : new StreamReceiver(owner);
  }

  /** How many bytes have been written but not yet handed to the kernel. */
  get buffered(): number {
    return this.#sender.size;
  }

  /** Whether all that was written is known to have left. */
  get flushed(): boolean {
    return this.#sender.idle;
  }

  /** Grows whenever the stream confirms a write. */
  get progress(): number {
    return this.#sender.progress;
  }

  get reading(): boolean {
    return this.#receiver !== undefined && !this.#paused && !this.closing;
  }

  get canWriteEof(): boolean {
    return this.#owner.mode !== 'read' && !isTls(this.#stream) && !this.upgrading;
  }

  /** Listens to the stream. Nothing is delivered until `catchUp`. */
  attach(): void {
    this.#stream.on('error', this.#onError).on('close', this.#onClose);
    if (this.#owner.mode === 'readwrite') (this.#stream as Duplex).allowHalfOpen = true;
    if (this.#owner.mode === 'write') {
      this.#unwatchReader = this.#owner.context.run(() => watchPipeReader(this.#stream as Writable, this.#onClose));
    }
    this.#receiver?.attach(this.#stream as Readable);
  }

  #detach(): void {
    const stream = this.#stream;
    this.#receiver?.detach();
    this.#unwatchReader();
    stream.off('close', this.#onClose).off('error', this.#onError);
    if (!isStandard(stream)) stream.on('error', ignore);
    // A failed write emits its error after its callback.
    else if (this.#owner.mode !== 'read' && (this.#owner.error || !this.#sender.confirmed))
      stream.once('error', ignore);
  }

  /** Begins to read. The stream may have ended or failed before we listened. */
  catchUp(): void {
    this.#setReadMode();
    if (this.#stream.errored) this.release(this.#stream.errored);
    else if (this.#stream.destroyed) this.#onClose();
  }

  setPaused(paused: boolean): void {
    this.#paused = paused;
    this.#setReadMode();
  }

  /** Buffers `data`. Beyond `high` bytes, it sends what it can at once, and gives true. */
  write(data: Bytes, high: number): boolean {
    const sender = this.#sender;
    if (this.closing) this.dropped = true;
    else sender.push(data);
    if (this.closing || (sender.size <= high && sender.size < BATCH)) return false;
    sender.send();
    return !this.released;
  }

  /**
   * Replaces the socket by what `wrap` makes of it, once earlier writes have left. Later ones are kept for the new one.
   * If this fails or is cancelled, the connection is closed.
   */
  async upgrade(wrap: (plain: Duplex) => Promise<Duplex>): Promise<void> {
    const owner = this.#owner;
    const plain = this.#stream as Duplex;
    const closed = (when: string): Error =>
      owner.error ?? systemError('ECONNRESET', `The connection was closed ${when} the TLS handshake`);
    this.upgrading = true;
    this.#setReadMode();
    this.#sender.handOver();
    try {
      await owner.until('startTls', () => this.#sender.confirmed || this.released);
      if (this.closing || plain.readableEnded) throw closed('before');
      this.#detach();
      const secure = await wrap(plain);
      if (this.released) {
        secure.destroy();
        throw closed('during');
      }
      this.upgrading = false;
      this.#stream = this.#sender.sink = secure;
      this.info = extraInfoOf(secure);
      this.attach();
      if (this.closing) this.#limitSilence(this.tlsShutdownTimeout);
      this.catchUp();
      this.#advance();
    } catch (error) {
      this.release(error as Error);
      throw error;
    }
  }

  /** Closes the write side once the buffer is sent. */
  endWrites(): void {
    if (this.#eof === 'unwanted') this.#eof = 'due';
    this.#advance();
  }

  /** Closes once the buffer is sent. */
  shutDown(): void {
    if (this.closing) return;
    this.closing = true;
    if (isTls(this.#stream)) this.#limitSilence(this.tlsShutdownTimeout);
    this.#setReadMode();
    this.endWrites();
  }

  /** {@link shutDown} for a connection that nobody is left to abort. */
  abandon(): void {
    this.#awaitsPeer = false;
    this.shutDown();
    this.#advance();
    if (isSocket(this.#stream) && !isStandard(this.#stream)) this.#limitSilence(SHUTDOWN_TIMEOUT);
  }

  /** Closes at once, after giving the kernel what it will take. */
  forceClose(): void {
    this.#sender.send();
    this.release(null);
  }

  /** Takes the next step towards the end that was asked for. */
  #advance(): void {
    this.#sender.send();
    if (this.released || !this.#sender.idle || this.upgrading || this.#eof === 'unwanted') return;
    const sink = this.#stream as Writable;
    const secure = isTls(sink);
    // Closing a descriptor says all there is to say. TLS has a goodbye, and other streams may have work to finish.
    const abrupt = this.#owner.mode === 'read' || isStandard(sink) || (isSocket(sink) && !secure);
    const answered = !secure || !this.#awaitsPeer || this.#receiver?.end !== 'ahead';
    if (this.closing && abrupt) this.release(null);
    else if (this.#eof === 'due') {
      this.#eof = 'sent';
      sink.end((error?: Error | null) => (error ? this.#onError(sink.errored ?? error) : this.#advance()));
    } else if (this.closing && sink.writableFinished && answered) this.release(null);
  }

  /** Gives up on the peer once it has taken nothing for `ms` milliseconds. */
  #limitSilence(ms: number): void {
    if (this.released || this.#deadline !== undefined || ms > LONGEST_TIMER) return;
    const giveUp = (): void => {
      const exception = new TimeoutError(`The peer of a closing connection did not respond for ${ms} ms`);
      const unsent = this.#sender.size;
      if (!this.#awaitsPeer && unsent > 0) {
        this.#owner.context.report({
          message: `A connection left open by run dropped ${unsent} unsent bytes`,
          exception,
        });
      }
      this.release(exception);
    };
    this.#deadline = this.#owner.context.run(() => setNetworkTimer(giveUp, ms));
  }

  /** Closes at once. */
  release(error: Error | null): void {
    if (this.released) return;
    this.released = this.closing = true;
    this.#owner.error = error;
    if (error === null ? this.#sender.size > 0 : !this.#sender.idle) this.dropped = true;
    this.#deadline?.close();
    this.#detach();
    this.#sender.discard();
    if (this.#owner.mode === 'write' && isStillRead(this.#stream)) this.#owner.onClosed();
    else release(this.#stream, () => this.#owner.onClosed());
  }

  /** The peer will send no more. The write side is closed too, unless it `staysOpen` and can. */
  endReads(staysOpen: boolean): void {
    if (this.closing) this.#advance();
    else if (!staysOpen || !this.canWriteEof) this.shutDown();
    if (this.#stream.destroyed && !this.#stream.errored) this.#onClose();
  }

  /** A closing socket is still read, because the kernel answers unread data with a reset that loses what we sent. */
  #setReadMode(): void {
    const holds = this.upgrading || (this.closing ? this.#owner.mode === 'read' : this.#paused);
    this.#receiver?.setReadMode(holds ? 'hold' : this.closing ? 'discard' : 'deliver');
  }

  readonly #onError = (error: Error): void => {
    // A peer may hang up without answering our goodbye.
    this.release(this.closing && this.#eof === 'sent' && isTls(this.#stream) ? null : error);
  };

  readonly #onClose = (): void => {
    const end = this.closing ? undefined : this.#receiver?.end;
    if (this.#sender.size > 0) {
      this.release(systemError('EPIPE', 'The stream was closed before it took everything that was written'));
    } else if (end === 'ahead') {
      this.release(systemError('ERR_STREAM_PREMATURE_CLOSE', 'The stream was closed before its end'));
    } else if (end !== 'held') {
      this.release(null);
    }
  };

  readonly #onSent = (error?: Error | null): void => {
    if (error) this.release(this.#stream.errored ?? error);
    if (this.released) return;
    this.#deadline?.refresh();
    this.#owner.onSent();
    if (this.#eof !== 'unwanted') this.#advance();
  };
}
