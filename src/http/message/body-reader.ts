import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { FlowControl } from '../../streams/read/read-buffer.js';
import type { StreamReader } from '../../streams/read/reader.js';
import type { BodyCollector } from './body-collector.js';
import { type Coding, createDecoder } from './codings.js';
import { ConnectionLost } from './errors.js';

const abandoned = new FinalizationRegistry<BodyReader>((bodyReader) => bodyReader.stop());

/** Makes the error for data that is not what its `Content-Encoding` says. */
type CorruptionError = (cause: Error) => Error;

/** Carries a message's body through its decoders into a `StreamReader`, and the reader's back-pressure the other way. */
export class BodyReader implements FlowControl {
  /** Told once that nothing more will be read: the body ended, failed or was given up. */
  onStop: (() => void) | undefined;
  readonly #message: IncomingMessage;
  readonly #corrupt: CorruptionError;
  readonly #decoders: Readable[] = [];
  /** Held weakly while paused, so that a body which nobody will read does not keep its connection for ever. */
  #reader: StreamReader | undefined;
  #weakReader: WeakRef<StreamReader> | undefined;
  #collector: BodyCollector | undefined;
  /** How many bytes `Content-Length` says are yet to come. It says nothing of a compressed body. */
  #outstanding: number;
  #stopped = false;

  constructor(message: IncomingMessage, codings: readonly Coding[], reader: StreamReader, corrupt: CorruptionError) {
    this.#message = message;
    this.#corrupt = corrupt;
    this.#reader = reader;
    this.#outstanding = codings.length === 0 ? Number(message.headers['content-length'] ?? 0) : 0;
    reader.readBuffer.attach(this);
    // Node gives no more of a message that it has destroyed, even if all of it had arrived.
    message.on('error', (error) => message.readableEnded || this.fail(cutShort(error)));
    this.#decode(message, codings);
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  /** The least that is left to read of a body that is still arriving, going by its `Content-Length`. */
  announced(): number {
    // The answer to a HEAD has a length, and is complete with no body.
    if (this.#outstanding <= 0 || this.#message.complete) return 0;
    return this.#outstanding + (this.#target()?.readBuffer.buffer.size ?? 0);
  }

  pauseReading(): void {
    if (this.#reader === undefined) return;
    this.#last().pause();
    if (this.#weakReader === undefined) {
      this.#weakReader = new WeakRef(this.#reader);
      abandoned.register(this.#reader, this, this);
    }
    this.#reader = undefined;
  }

  resumeReading(): void {
    if (this.#stopped) return;
    this.#reader ??= this.#weakReader?.deref();
    this.#last().resume();
  }

  /** Offers `collector` each chunk ahead of the reader. */
  divert(collector: BodyCollector | undefined): void {
    this.#collector = collector;
  }

  /** The connection was lost, which matters only if the message had not arrived in full. */
  interrupt(cause?: Error): void {
    if (!this.#stopped && !this.#message.complete) this.fail(cutShort(cause));
  }

  /** Makes reads throw `error`, unless the body has ended. */
  fail(error: unknown): void {
    if (this.#stopped) return;
    this.#target()?.setException(error);
    this.stop();
  }

  stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    if (this.#weakReader !== undefined) abandoned.unregister(this);
    this.#reader = this.#weakReader = undefined;
    if (this.#decoders.length > 0) this.#message.unpipe();
    for (const decoder of this.#decoders) decoder.destroy();
    this.#message.resume();
    this.onStop?.();
  }

  #target(): StreamReader | undefined {
    return this.#reader ?? this.#weakReader?.deref();
  }

  #last(): Readable {
    return this.#decoders.at(-1) ?? this.#message;
  }

  #deliver(chunk: Buffer): void {
    this.#outstanding -= chunk.length;
    const readBuffer = this.#target()?.readBuffer;
    if (readBuffer !== undefined && !this.#collector?.intercept(chunk, readBuffer)) readBuffer.push(chunk);
  }

  /** A decoder is made only at the first byte, since an empty body is valid under any coding. */
  #decode(source: Readable, codings: readonly Coding[]): void {
    const end = (): void => {
      this.#target()?.feedEof();
      this.stop();
    };
    source.on('end', end);
    const coding = codings.at(-1);
    if (coding === undefined) {
      source.on('data', (chunk: Buffer) => this.#deliver(chunk));
      return;
    }
    source.once('data', (first: Buffer) => {
      if (this.#stopped) return;
      const decoder = createDecoder(coding, first[0] as number);
      this.#decoders.push(decoder);
      decoder.on('error', (error) => this.fail(this.#corrupt(error)));
      this.#decode(decoder, codings.slice(0, -1));
      decoder.write(first);
      source.off('end', end).pipe(decoder);
    });
  }
}

function cutShort(cause: NodeJS.ErrnoException | undefined): Error {
  const reason = cause?.code?.startsWith('HPE_') ? cause.message : 'the connection closed before its end';
  return new ConnectionLost(`The body was cut short: ${reason}.`, cause && { cause });
}
