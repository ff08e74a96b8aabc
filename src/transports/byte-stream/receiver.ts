import type { Readable } from 'node:stream';
import { nextTick } from '../../host/node/timers.js';
import { show } from '../../util/check.js';
import { asBuffer } from '../base/as-buffer.js';
import { isSocket } from '../base/extra-info.js';
import type { LoopContext } from '../base/loop-context.js';
import { hiddenReset, isStandard } from './node-streams.js';

/** What becomes of the bytes that arrive. */
export type ReadMode = 'deliver' | 'hold' | 'discard';

/** Who gets what a `StreamReceiver` reads. */
export interface Recipient {
  readonly context: LoopContext;
  onData(data: Buffer): void;
  /** Called at most once. */
  onEnd(): void;
  fail(error: Error): void;
}

/** Reads a Node stream as if it were a descriptor: nothing comes while it is held back, not even the end. */
export class StreamReceiver {
  /** Node tells of the end even while a stream is paused, so that may have to be `held`. */
  end: 'ahead' | 'held' | 'delivered' = 'ahead';
  readonly #recipient: Recipient;
  #source: Readable | undefined = undefined;
  #mode: ReadMode = 'hold';

  constructor(recipient: Recipient) {
    this.#recipient = recipient;
  }

  /** Nothing is read until `setReadMode`. */
  attach(source: Readable): void {
    this.#source = source.on('data', this.#onData).on('end', this.#onEnd);
    if (source.readableEnded) this.end = 'held';
  }

  detach(): void {
    const source = this.#source?.off('data', this.#onData).off('end', this.#onEnd);
    if (source !== undefined && isStandard(source)) source.pause();
    this.#source = undefined;
  }

  setReadMode(mode: ReadMode): void {
    const source = this.#source;
    this.#mode = mode;
    if (source === undefined) return;
    if (mode === 'hold') source.pause();
    else if (this.end === 'held') nextTick(() => this.#deliverEnd());
    else this.#recipient.context.run(() => source.resume());
  }

  readonly #onData = (chunk: unknown): void => {
    const source = this.#source;
    if (source === undefined || this.#mode === 'discard') return;
    if (this.#mode === 'hold') {
      // Node resumes some streams by itself, such as those of a child that has exited.
      source.pause().unshift(chunk);
    } else if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) {
      const message = `A stream gave ${show(chunk)} where bytes were needed. Turn off its objectMode.`;
      this.#recipient.fail(new TypeError(message));
    } else if (chunk.length > 0) {
      if (isSocket(source)) this.#recipient.context.scheduler.holdForBatch();
      const encoding = typeof chunk === 'string' && source.readableEncoding;
      this.#recipient.onData(encoding ? Buffer.from(chunk as string, encoding) : asBuffer(chunk));
    }
  };

  readonly #onEnd = (): void => {
    if (this.#source === undefined || this.end !== 'ahead') return;
    const reset = this.#mode === 'discard' ? undefined : hiddenReset(this.#source);
    if (reset !== undefined) {
      this.#recipient.fail(reset);
      return;
    }
    this.end = 'held';
    this.#deliverEnd();
  };

  #deliverEnd(): void {
    if (this.#source === undefined || this.end !== 'held' || this.#mode === 'hold') return;
    this.end = 'delivered';
    this.#recipient.onEnd();
  }
}
