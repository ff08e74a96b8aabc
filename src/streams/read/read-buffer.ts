import { InvalidStateError } from '../../core/errors.js';
import { currentScope } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { AGAIN, stop } from '../../core/wait/wait.js';
import { WaitQueue, type WaitQueueRules } from '../../core/wait/wait-queue.js';
import { YieldBudget } from '../../transports/base/yield-budget.js';
import { ByteBuffer } from './byte-buffer.js';

/** Where a reader's bytes come from, as far as back-pressure goes. A transport is one. */
export interface FlowControl {
  pauseReading(): void;
  resumeReading(): void;
}

/** One kind of read. */
export interface Read<T> {
  /** The public method, for messages and the task tree. */
  readonly name: string;
  /** Removes and gives the result, or gives `AGAIN` and removes nothing. */
  attempt(readBuffer: ReadBuffer): T | typeof AGAIN;
}

/** A read that gives the items of a loop, and may have prepared several at once. */
export interface ItemRead<T> extends Read<IteratorResult<T, undefined>> {
  /** Removes and gives the next item if that needs no more work. It never throws. */
  takePrepared(readBuffer: ReadBuffer): T | undefined;
}

/** The state behind a `StreamReader`: what has arrived, who waits for more, and whether the source is held back. */
export class ReadBuffer implements WaitQueueRules<unknown, Read<unknown>> {
  readonly limit: number;
  readonly buffer = new ByteBuffer();
  eof = false;
  failure: { error: unknown } | undefined = undefined;
  #flow: FlowControl | undefined = undefined;
  #paused = false;
  #waiters: WaitQueue<unknown, Read<unknown>> | undefined = undefined;
  #waitingIn = '';
  readonly #yieldBudget = new YieldBudget();

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Whether all the data there will be has arrived, with no error. */
  get complete(): boolean {
    return this.eof && this.failure === undefined;
  }

  get outside(): boolean {
    return this.#flow !== undefined;
  }

  describe(): string {
    return `StreamReader.${this.#waitingIn}`;
  }

  /** @param paused whether `flow` gives nothing until it is resumed, which the first read that must wait will do */
  attach(flow: FlowControl, paused = false): void {
    this.#flow = flow;
    this.#paused = paused;
  }

  /** Adds `chunk` without copying it, so the caller must not change it afterwards. */
  push(chunk: Buffer): void {
    this.buffer.push(chunk);
    this.#waiters?.wakeAll();
    if (this.#paused || this.#flow === undefined || this.buffer.size <= 2 * this.limit) return;
    this.#paused = true;
    this.#flow.pauseReading();
  }

  end(): void {
    this.eof = true;
    this.#waiters?.wakeAll();
  }

  fail(error: unknown): void {
    this.failure = { error };
    this.#waiters?.wakeAll();
  }

  /** Removes everything that is buffered. */
  takeAll(): Buffer {
    const all = this.buffer.take(this.buffer.size);
    this.#resume();
    return all;
  }

  /** Waits until `read` has its result. Bytes are removed only as the caller resumes, so a cancellation loses none. */
  perform<T>(read: Read<T>): Promise<T> {
    const scope = currentScope();
    return this.#holdUp(read, scope) ?? this.#begin(read, scope);
  }

  /** `perform` for one turn of a loop. This path is short enough for V8 to compile whole, as the general one is not. */
  next<T>(read: ItemRead<T>): Promise<IteratorResult<T, undefined>> {
    const scope = currentScope();
    const heldUp = this.#holdUp(read, scope);
    if (heldUp !== undefined) return heldUp;
    const value = this.#waiters !== undefined && this.#waiters.waiting > 0 ? undefined : read.takePrepared(this);
    if (value === undefined) return this.#begin(read, scope);
    this.#noteRead(scope);
    return Promise.resolve({ value, done: false });
  }

  /** The outcome of a read that may not even be attempted now. */
  #holdUp<T>(read: Read<T>, scope: Scope): Promise<T> | undefined {
    if (scope.mustStop()) return stop(scope);
    if (this.failure !== undefined) return Promise.reject(this.failure.error);
    // A read that is about to resume goes first.
    const givesWay = (this.#waiters !== undefined && this.#waiters.woken > 0) || this.#yieldBudget.due(scope.scheduler);
    return givesWay ? this.#wait(read, scope, true) : undefined;
  }

  #begin<T>(read: Read<T>, scope: Scope): Promise<T> {
    try {
      const result = this.take(read, scope);
      return result === AGAIN ? this.#wait(read, scope, false) : Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Attempts `read`, for a caller that is new or has been woken. */
  take<T>(read: Read<T>, scope: Scope): T | typeof AGAIN {
    if (this.#waiters !== undefined && this.#waiters.waiting > 0) throw this.#clash(read);
    const result = read.attempt(this);
    if (result !== AGAIN) {
      this.#noteRead(scope);
      return result;
    }
    if (this.failure !== undefined) throw this.failure.error;
    this.#waitingIn = read.name;
    // A read may need more than the limit.
    this.#resume();
    return AGAIN;
  }

  #wait<T>(read: Read<T>, scope: Scope, onlyForItsTurn: boolean): Promise<T> {
    this.#waiters ??= new WaitQueue<unknown, Read<unknown>>(this);
    const waiters = this.#waiters;
    if (waiters.waiting > 0) return Promise.reject(this.#clash(read));
    this.#waitingIn = read.name;
    const result = waiters.wait(scope, read) as Promise<T>;
    if (onlyForItsTurn) waiters.wakeAll();
    return result;
  }

  #noteRead(scope: Scope): void {
    scope.noteTransfer();
    if (this.#paused && this.buffer.size <= this.limit) this.#resume();
  }

  #resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.#flow?.resumeReading();
  }

  #clash(read: Read<unknown>): Error {
    return new InvalidStateError(
      `${read.name} was called while ${this.#waitingIn} is waiting on the same stream. Read from one task at a time.`,
    );
  }
}
