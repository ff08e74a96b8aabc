import { checkCount, checkOptions, isThenable, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { LoopContext } from './loop-context.js';
import { StateWaiters } from './waiting.js';

/** The callbacks that every kind of protocol may have. One that throws is reported, and aborts its transport. */
export interface BaseProtocol<T> {
  /** Called once, before any other. */
  connectionMade?(transport: T): unknown;
  /** Called once, last of all, with the error that ended the connection or else `null`. */
  connectionLost?(error: Error | null): unknown;
  /** The write buffer has grown above the high watermark. */
  pauseWriting?(): unknown;
  /** The write buffer has shrunk to the low watermark. */
  resumeWriting?(): unknown;
}

/** The watermarks of a write buffer, in bytes. */
export interface WriteBufferLimits {
  /** Writing pauses above this. The default is four times `low` if that is given, and otherwise 65,536. */
  high?: number | undefined;
  /** Writing resumes at or below this. The default is a quarter of `high`. */
  low?: number | undefined;
}

const HIGH_WATERMARK = 65_536;

/** What every transport has: a protocol to call, a write buffer with watermarks, and one end. */
export abstract class BaseTransport<P extends BaseProtocol<never>> implements Disposable {
  /** @internal */
  readonly context: LoopContext;
  /**
   * Whether `connectionLost` has been called.
   * @internal
   */
  lost = false;
  /**
   * What ended the connection.
   * @internal
   */
  error: Error | null = null;
  /** @internal */
  writingPaused = false;
  /**
   * Hears of the end just after the protocol.
   * @internal
   */
  owner: { onLost(): void } | undefined = undefined;
  /**
   * Called if it is still open at the end of `run`.
   * @internal
   */
  onLeftOpen: (() => void) | undefined = undefined;
  #protocol: P;
  #high = HIGH_WATERMARK;
  #low = HIGH_WATERMARK / 4;
  #waiters: StateWaiters | undefined;
  readonly #finalizer = (): Promise<void> => {
    if (!this.isClosing()) this.onLeftOpen?.();
    return this.finalize();
  };

  /** @internal */
  constructor(protocol: P, context: LoopContext = new LoopContext()) {
    this.#protocol = checkProtocol(protocol);
    this.context = context;
    context.addFinalizer(this.#finalizer);
  }

  /** Whether it is closing or closed. */
  abstract isClosing(): boolean;
  /** Stops receiving, sends what is buffered, and then closes. */
  abstract close(): void;
  /** Closes at once. What the kernel will not take now is dropped. */
  abstract abort(): void;
  /** How many bytes have been written but not yet handed to the kernel. */
  abstract getWriteBufferSize(): number;
  /**
   * Closes at once because of `error`.
   * @internal
   */
  abstract fail(error: Error): void;

  /** The protocol that it calls. */
  getProtocol(): P {
    return this.#protocol;
  }

  /** Sends later callbacks to `protocol`. */
  setProtocol(protocol: P): void {
    this.#protocol = checkProtocol(protocol);
  }

  /** The watermarks of the write buffer. */
  getWriteBufferLimits(): { high: number; low: number } {
    return { high: this.#high, low: this.#low };
  }

  /** Sets the watermarks of the write buffer. */
  setWriteBufferLimits(limits: WriteBufferLimits = {}): void {
    checkOptions('setWriteBufferLimits', limits, '{ high: 65536, low: 16384 }');
    checkOptionNames('setWriteBufferLimits', limits, ['high', 'low']);
    if (limits.low !== undefined) checkCount('The low watermark', limits.low);
    const high = limits.high ?? (limits.low === undefined ? HIGH_WATERMARK : 4 * limits.low);
    checkCount('The high watermark', high);
    const low = limits.low ?? Math.floor(high / 4);
    if (low > high) throw new RangeError(`The low watermark of ${low} is above the high one of ${high}. Swap them.`);
    this.#high = high;
    this.#low = low;
    this.checkWatermarks();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /**
   * Waits until `holds` gives true, looking again whenever writing resumes, the buffer empties or the connection ends.
   * @internal
   */
  until(label: string, holds: () => boolean): Promise<void> {
    this.#waiters ??= new StateWaiters();
    return this.#waiters.until(label, holds);
  }

  /**
   * Calls a callback of the protocol in its context.
   * @internal
   */
  call<R>(name: string, invoke: (protocol: P) => R): R | undefined {
    try {
      const result = this.context.run(() => invoke(this.#protocol));
      if (isThenable(result)) result.then(undefined, (exception) => this.#reportFailure(name, exception));
      return result;
    } catch (exception) {
      this.#reportFailure(name, exception);
      return undefined;
    }
  }

  /** @internal */
  protected notify(): void {
    this.#waiters?.notify();
  }

  /** @internal */
  protected get highWatermark(): number {
    return this.#high;
  }

  /** @internal */
  protected checkWatermarks(): void {
    const size = this.getWriteBufferSize();
    if (size <= this.#low) this.notify();
    if (this.writingPaused ? size > this.#low : size <= this.#high) return;
    this.writingPaused = !this.writingPaused;
    if (this.writingPaused) this.call('pauseWriting', (protocol) => protocol.pauseWriting?.());
    else this.call('resumeWriting', (protocol) => protocol.resumeWriting?.());
  }

  /**
   * Closes it at the end of `run`.
   * @internal
   */
  protected finalize(): Promise<void> {
    this.close();
    return this.until('a transport to close', () => this.lost);
  }

  /**
   * Tells everyone that it has ended. Call it once, when the descriptor is closed.
   * @internal
   */
  protected announceLoss(): void {
    this.context.soon('connectionLost', () => {
      this.lost = true;
      this.context.deleteFinalizer(this.#finalizer);
      this.call('connectionLost', (protocol) => protocol.connectionLost?.(this.error));
      this.notify();
      this.owner?.onLost();
    });
  }

  #reportFailure(name: string, exception: unknown): void {
    this.context.report({ message: `Unhandled error in the protocol's ${name}`, exception });
    this.fail(exception instanceof Error ? exception : new Error(`${name} threw ${show(exception)}`));
  }
}

/** @internal */
export function checkProtocol<P>(protocol: P): P {
  if (typeof protocol === 'object' && protocol !== null && !isThenable(protocol)) return protocol;
  throw new TypeError(
    `A protocol must be an object but got ${show(protocol)}. Use one such as { connectionMade() {} }.`,
  );
}

/** @internal */
export function checkFactory(action: string, factory: unknown): void {
  if (typeof factory === 'function') return;
  throw new TypeError(`${action} needs a protocol factory but got ${show(factory)}. Pass () => protocol.`);
}
