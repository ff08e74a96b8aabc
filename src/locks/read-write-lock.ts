import { InvalidStateError } from '../core/errors.js';
import type { Scope } from '../core/scope/scope.js';
import { WaitQueue } from '../core/wait/wait-queue.js';
import { INSPECT } from '../util/inspect.js';
import { Lockable, Permit } from './lockable.js';

class Side extends Lockable {
  /** Those who hold it, or have been woken to. */
  holders = 0;
  readonly #lock: ReadWriteLock;
  readonly #name: string;

  constructor(lock: ReadWriteLock, name: string) {
    super();
    this.#lock = lock;
    this.#name = name;
  }

  locked(): boolean {
    return this.holders > 0;
  }

  release(): void {
    if (this.holders === 0) {
      throw new InvalidStateError(
        `release was called on the ${this.#name} side of a ReadWriteLock, which is not held. ` +
          'Release once for each acquire, or use hold(fn).',
      );
    }
    this.holders--;
    this.#lock.admit();
  }

  obtain(scope: Scope, timeout: number): Promise<Disposable> {
    return this.#lock.obtain(this, scope, timeout);
  }
}

/** Lets in many readers or one writer. All wait in one line, so neither side starves. It is not reentrant. */
export class ReadWriteLock {
  readonly #read: Side = new Side(this, 'read');
  readonly #write: Side = new Side(this, 'write');
  /** The side that any number may hold at once. A reader waits behind a writer who came first. */
  readonly read: Lockable = this.#read;
  /** The side that one holds alone. */
  readonly write: Lockable = this.#write;
  readonly #waiters: WaitQueue<Disposable, Side> = new WaitQueue<Disposable, Side>({
    describe: () => `ReadWriteLock held by ${this.#holders()}`,
    take: (side, scope) => new Permit(side, scope),
    abandon: (woken, side) => {
      if (woken) side.holders--;
      this.admit();
    },
  });

  /** How many callers are waiting, on both sides. */
  get waiting(): number {
    return this.#waiters.waiting;
  }

  /** How many readers hold it. */
  get readers(): number {
    return this.#read.holders;
  }

  /** 1 while a writer holds it, and otherwise 0. */
  get writers(): number {
    return this.#write.holders;
  }

  /** @internal */
  obtain(side: Side, scope: Scope, timeout: number): Promise<Disposable> {
    if (this.#waiters.waiting > 0 || !this.#isOpenTo(side)) return this.#waiters.wait(scope, side, timeout);
    side.holders++;
    return Promise.resolve(new Permit(side, scope));
  }

  /**
   * Wakes as many from the front as can hold it together.
   * @internal
   */
  admit(): void {
    for (let wait = this.#waiters.first; wait && this.#isOpenTo(wait.data); wait = this.#waiters.first) {
      wait.data.holders++;
      this.#waiters.wakeOne();
    }
  }

  /** @internal */
  [INSPECT](): string {
    return `ReadWriteLock <held by ${this.#holders()}, ${this.#waiters.waiting} waiting>`;
  }

  #isOpenTo(side: Side): boolean {
    return this.#write.holders === 0 && (side === this.#read || this.#read.holders === 0);
  }

  #holders(): string {
    return this.#write.holders > 0 ? 'a writer' : `${this.#read.holders} readers`;
  }
}
