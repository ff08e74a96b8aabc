import { Alarm } from '../core/alarm.js';
import { realTime } from '../core/clock.js';
import { currentScope } from '../core/context.js';
import { RESOLVED } from '../core/drain.js';
import { Line } from '../core/line.js';
import type { Scope } from '../core/scope.js';
import { AGAIN, stop } from '../core/wait.js';
import { Pacer } from '../streams/pacer.js';
import type { Gate } from './memory/layout.js';
import { BUSY, type Store } from './memory/store.js';

/** One kind of operation on a shared queue that may have to wait. `D` is what each caller brings. */
export interface Operation<T, D> {
  readonly label: string;
  readonly gate: Gate;
  /** Runs one transaction of the store. */
  attempt(data: D, patient: boolean): T | typeof AGAIN;
  /** Makes `data` outlast the present call. */
  keep?(data: D): void;
  timedOut(): Error;
}

/** How soon a task tries again for a lock that was taken, in milliseconds. */
const RETRY = 1;

/** V8 holds a `waitAsync` until it is notified, so it reaches its queue only through this. */
interface Bell {
  /** What it waits with, until it has rung. */
  ticket: number;
  ring: (() => void) | undefined;
}

function ringOn(opening: Promise<unknown>, bell: Bell): void {
  opening.then(() => {
    bell.ticket = BUSY;
    bell.ring?.();
  });
}

/**
 * The callers of one operation in this thread. Tasks stand in a line, and only the first one watches the gate.
 * A transaction runs just as its task resumes, so a cancelled task has changed nothing.
 */
export class Waiters<T, D> {
  readonly #store: Store;
  readonly #operation: Operation<T, D>;
  readonly #pacer = new Pacer();
  readonly #line: Line<T, D>;
  readonly #advance = (): void => {
    if (this.#line.woken > 0 || this.#line.wakeOne()) return;
    this.#alarm.clear();
    this.#bell.ring = undefined;
  };
  /** It also keeps Node alive while a task waits, which `waitAsync` does not. */
  readonly #alarm = new Alarm(this.#advance, { keepsAlive: true });
  #bell: Bell = { ticket: BUSY, ring: undefined };

  constructor(store: Store, operation: Operation<T, D>) {
    this.#store = store;
    this.#operation = operation;
    this.#line = new Line<T, D>({
      describe: () => operation.label,
      take: (data, scope) => this.#take(data, scope),
      abandon: this.#advance,
      timedOut: operation.timedOut,
      keepsPlace: true,
      outside: true,
    });
  }

  /** Blocks the thread until the operation has happened, for `timeout` milliseconds at most. */
  block(data: D, timeout: number): T {
    const operation = this.#operation;
    let deadline: number | undefined;
    for (;;) {
      const result = operation.attempt(data, true);
      if (result !== AGAIN) return result;
      const now = timeout === Infinity ? 0 : realTime();
      deadline ??= now + timeout;
      if (deadline <= now) throw operation.timedOut();
      this.#store.signals.sleep(operation.gate, this.#store.ticket, deadline - now);
    }
  }

  /** {@link block} for a task. It may also throw at once. */
  wait(data: D, timeout: number): Promise<T> {
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    const line = this.#line;
    const atOnce = timeout <= 0;
    // Another thread can keep the queue ready for ever, and this one's timers and sockets need their turn.
    if (atOnce || (line.waiting + line.woken === 0 && !this.#pacer.due(scope.scheduler))) {
      const result = this.#operation.attempt(data, atOnce);
      if (result !== AGAIN) {
        scope.noteTransfer();
        return Promise.resolve(result);
      }
    }
    this.#operation.keep?.(data);
    const promise = line.wait(scope, data, timeout);
    this.#advance();
    return promise;
  }

  #take(data: D, scope: Scope): T | typeof AGAIN {
    let result: T | typeof AGAIN | undefined;
    try {
      result = this.#operation.attempt(data, false);
      if (result !== AGAIN) scope.noteTransfer();
      return result;
    } finally {
      if (result === AGAIN) this.#watch(this.#store.ticket);
      else this.#advance();
    }
  }

  #watch(ticket: number): void {
    this.#alarm.ringWithin(ticket === BUSY ? RETRY : Infinity);
    if (ticket === BUSY) return;
    if (ticket !== this.#bell.ticket) {
      this.#bell.ring = undefined;
      this.#bell = { ticket, ring: undefined };
      ringOn(this.#store.signals.watch(this.#operation.gate, ticket) ?? RESOLVED, this.#bell);
    }
    this.#bell.ring = this.#advance;
  }
}
