import type { Writable } from 'node:stream';
import { nextTick } from '../../host/node/timers.js';
import type { Bytes } from '../../util/bytes.js';
import { isSocket } from '../base/extra-info.js';
import { WriteBuffer } from './write-buffer.js';

/** The senders with bytes to send when the running code gives way. One tick serves them all. */
const due: StreamSender[] = [];
let watchingExit = false;

function sendDue(): void {
  for (const sender of due.splice(0)) sender.sendScheduled();
}

function schedule(sender: StreamSender): void {
  if (due.push(sender) === 1) nextTick(sendDue);
  if (watchingExit) return;
  watchingExit = true;
  // `process.exit` runs no more ticks.
  process.on('exit', sendDue);
}

/** Gathers writes and gives them to a Node stream, one batch at a time. */
export class StreamSender {
  /** Without one, bytes wait here. */
  sink: Writable | undefined;
  /** How many batches the sink has confirmed. */
  progress = 0;
  readonly #buffer = new WriteBuffer();
  readonly #onChange: (error?: Error | null) => void;
  /** How many bytes the sink could not pass on at once. */
  #stuck = 0;
  #unconfirmed = 0;
  #scheduled = false;

  /** @param onChange called when bytes have left, or with the reason that they cannot */
  constructor(sink: Writable | undefined, onChange: (error?: Error | null) => void) {
    this.sink = sink;
    this.#onChange = onChange;
  }

  get size(): number {
    return this.#buffer.size + this.#stuck;
  }

  /** Whether all that was given to the sink is known to have left. */
  get confirmed(): boolean {
    return this.#unconfirmed === 0;
  }

  /** Whether all that was pushed is known to have left. */
  get idle(): boolean {
    return this.#buffer.size === 0 && this.confirmed;
  }

  push(data: Bytes): void {
    this.#buffer.push(data);
    if (this.#scheduled) return;
    this.#scheduled = true;
    schedule(this);
  }

  /** Sends as much as the sink takes without waiting. */
  send(): void {
    while (this.sink !== undefined && this.#stuck === 0 && this.#buffer.size > 0) this.#sendBatch(this.sink);
  }

  /** Gives the sink everything, whether or not it is ready, and keeps later bytes for the next sink. */
  handOver(): void {
    while (this.sink !== undefined && this.#buffer.size > 0) this.#sendBatch(this.sink);
    this.sink = undefined;
  }

  sendScheduled(): void {
    this.#scheduled = false;
    this.send();
  }

  /** Drops what has not left, and lets go of the sink. */
  discard(): void {
    this.sink = undefined;
    this.#buffer.clear();
    this.#stuck = 0;
  }

  #sendBatch(sink: Writable): void {
    const batch = this.#buffer.shift();
    this.#unconfirmed++;
    try {
      // Only a socket is sure to take text as UTF-8.
      sink.write(typeof batch === 'string' && !isSocket(sink) ? Buffer.from(batch) : batch, this.#confirm);
      if (sink.writableLength > 0 || !sink.writable) this.#stuck += batch.length;
    } catch (error) {
      this.#onChange(error as Error);
    }
  }

  readonly #confirm = (error?: Error | null): void => {
    if (!error) {
      this.progress++;
      if (--this.#unconfirmed === 0) this.#stuck = 0;
      this.send();
    }
    this.#onChange(error);
  };
}
