import type { ServerResponse } from 'node:http';
import type { Transform } from 'node:stream';
import { InvalidStateError } from '../../core/errors.js';
import { RESOLVED } from '../../core/scheduler/drain.js';
import { currentScope } from '../../core/scope/context.js';
import { stop } from '../../core/wait/wait.js';
import { sleep } from '../../tasks/sleep.js';
import { OptionalWait, StateWaiters } from '../../transports/base/waiting.js';
import { YieldBudget } from '../../transports/base/yield-budget.js';
import type { Bytes } from '../../util/bytes.js';
import { ConnectionLost } from '../message/errors.js';
import { startCompression } from './compression.js';
import { answerFailure } from './failure.js';

/** How a server sends. A `sendTimeout` of 0 is no limit. */
export interface SendSettings {
  readonly compress: boolean;
  readonly sendTimeout: number;
}

/** Carries a response's body to Node, through compression if that is on, and Node's back-pressure the other way. */
export class BodyWriter {
  /** Told once that the last byte has been handed to the kernel, if `complete`, or else that it never will be. */
  onSettled: ((complete: boolean) => void) | undefined = undefined;
  readonly raw: ServerResponse;
  /** The bytes of body written so far, before compression. */
  size = 0;
  readonly #settings: SendSettings;
  #state: 'open' | 'sent' | 'lost' = 'open';
  #begun = false;
  #ended = false;
  #watching = false;
  #timed = false;
  #declaredLength: number | undefined = undefined;
  #encoder: Transform | undefined = undefined;
  #waiters: StateWaiters | undefined = undefined;
  #yieldBudget: YieldBudget | undefined = undefined;

  constructor(raw: ServerResponse, settings: SendSettings) {
    this.raw = raw;
    this.#settings = settings;
  }

  get settled(): boolean {
    return this.#state !== 'open';
  }

  get ended(): boolean {
    return this.#ended || this.raw.writableEnded;
  }

  /** Says that the connection closes after this response, if the headers have not left. */
  announceClose(): void {
    if (!this.raw.headersSent) this.raw.setHeader('connection', 'close');
  }

  flushHeaders(): void {
    if (this.ended || this.#state === 'lost') return;
    this.#admit(0, false);
    this.raw.flushHeaders();
  }

  write(data: Bytes): Promise<void> {
    this.#checkOpen('write');
    if (this.#state === 'open') {
      const first = !this.#begun;
      this.#admit(Buffer.byteLength(data), false);
      // Node ignores these writes, so nothing else would send the headers.
      if (first && this.#bodiless()) this.raw.flushHeaders();
      // Node holds on to what it is given, and a loop that writes often reuses its buffer.
      this.#sink().write(typeof data === 'string' ? data : Buffer.from(data));
    }
    return new OptionalWait(() => this.#drain());
  }

  end(data: Bytes | undefined): Promise<void> {
    if (data !== undefined) this.#checkOpen('end');
    if (!this.ended && this.#state === 'open') {
      this.#admit(data === undefined ? 0 : Buffer.byteLength(data), true);
      this.#sink().end(data);
      this.#waiters?.notify();
      this.#follow();
    }
    this.#ended = true;
    if (this.#state === 'sent') return RESOLVED;
    return new OptionalWait(() => this.#until('ServerResponse.end', () => false));
  }

  /** The handler will not end the response itself. */
  fail(error: unknown): void {
    if (this.ended) return;
    this.#ended = true;
    this.#encoder?.destroy();
    if (this.#state !== 'open') return;
    this.size += answerFailure(this.raw, error);
    if (this.raw.writableEnded) this.#follow();
  }

  /** Listens for the end of the response. Most never need that, so it is done on demand. */
  watch(): void {
    if (this.#watching) return;
    this.#watching = true;
    this.raw.prependListener('finish', () => this.#finish());
  }

  settle(complete: boolean): void {
    if (this.#state !== 'open') return;
    this.#state = complete ? 'sent' : 'lost';
    if (this.#timed) this.raw.socket?.setTimeout(0);
    this.#encoder?.destroy();
    this.#waiters?.notify();
    this.onSettled?.(complete);
  }

  /** Sees an ended response out. The kernel takes most at once. */
  #follow(): void {
    if (this.raw.writableFinished) {
      this.#finish();
      return;
    }
    this.watch();
    this.#timed = true;
    this.raw.setTimeout(this.#settings.sendTimeout);
  }

  /** Node also calls a response finished when its last write has failed. */
  #finish(): void {
    this.settle(this.raw.req.socket.writable);
  }

  #sink(): Transform | ServerResponse {
    return this.#encoder ?? this.raw;
  }

  #bodiless(): boolean {
    const { req: request, statusCode } = this.raw;
    return request.method === 'HEAD' || statusCode === 204 || statusCode === 304;
  }

  /** Counts the next `length` bytes. The first call fixes the headers, unless it throws. */
  #admit(length: number, last: boolean): void {
    const first = !this.#begun && !this.raw.headersSent;
    const bodiless = this.#bodiless();
    const declared = first ? this.raw.getHeader('content-length') : undefined;
    if (declared !== undefined && !bodiless) this.#declaredLength = Number(declared);
    const size = bodiless ? 0 : this.size + length;
    if (this.#declaredLength !== undefined && (last ? size !== this.#declaredLength : size > this.#declaredLength)) {
      throw new RangeError(
        `The response's Content-Length is ${this.#declaredLength}, but it was given ${size} bytes. Leave the header out.`,
      );
    }
    if (first) this.#completeHeaders(declared === undefined ? (last ? length : undefined) : Number(declared));
    this.#begun = true;
    this.size = size;
  }

  /** @param size the length of the body, if it is known */
  #completeHeaders(size: number | undefined): void {
    const { raw } = this;
    // Node leaves this out, and some clients then give up the connection.
    if (size && raw.req.method === 'HEAD') raw.setHeader('content-length', size);
    if (this.#settings.compress) this.#encoder = startCompression(raw, size);
  }

  #drain(): Promise<void> {
    const hasRoom = (): boolean => !this.#sink().writableNeedDrain;
    if (this.#state === 'lost' || !hasRoom()) return this.#until('ServerResponse.write', hasRoom);
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    this.#yieldBudget ??= new YieldBudget();
    return this.#yieldBudget.due(scope.scheduler) ? sleep(0) : RESOLVED;
  }

  async #until(label: string, holds: () => boolean): Promise<void> {
    if (this.#waiters === undefined) {
      const waiters = new StateWaiters();
      this.#sink().on('drain', () => waiters.notify());
      this.#waiters = waiters;
    }
    await this.#waiters.until(label, () => this.#state !== 'open' || holds());
    if (this.#state === 'lost') throw new ConnectionLost('The client left before the response was sent.');
  }

  #checkOpen(action: string): void {
    if (!this.ended) return;
    throw new InvalidStateError(
      `${action} was given data for a response that has ended. It ends with its handler, so await all that writes to it.`,
    );
  }
}
