// Waits on a shared queue, as a task or by blocking the thread.
import { availableParallelism } from 'node:os';
import { RESOLVED } from '../../core/scheduler/drain.js';
import { currentScope } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { suspend } from '../../core/wait/suspend.js';
import { AGAIN, stop } from '../../core/wait/wait.js';
import { WaitQueue } from '../../core/wait/wait-queue.js';
import { realTime } from '../../host/index.js';
import { YieldBudget } from '../../transports/base/yield-budget.js';
import { Alarm } from '../../util/alarm.js';
import type { Gate } from '../memory/gates.js';
import { pause } from '../memory/pause.js';
import { BUSY, READY, type SharedStore } from '../memory/store.js';

/** One kind of operation on a shared queue that may have to wait. `D` is what each caller brings. */
export interface QueueOperation<T, D> {
  readonly label: string;
  readonly gate: Gate;
  /** Whether it takes an item. If so it gives way to other tasks before it happens, and not with the item in hand. */
  readonly takes?: boolean;
  /** Notes in `scope` what the operation has taken, and how that can be put back. */
  noteTaken?(scope: Scope, result: T, data: D): void;
  /** Runs one transaction of the store. */
  attempt(data: D, patient: boolean): T | typeof AGAIN;
  /** How many bytes of room it needs. */
  sizeOf?(data: D): number;
  /** Makes `data` outlast the present call. */
  keep?(data: D): void;
  timedOut(): Error;
}

/** How soon a task tries again for a lock that was taken, in milliseconds. */
const RETRY = 1;
const OUT_OF_TIME = new Error('Out of time');
/** How often a caller tries again before it sleeps, which costs about as much as the most. */
const MOST_TRIES = availableParallelism() > 1 ? 64 : 0;
const FEWEST_TRIES = MOST_TRIES >> 4;
/** The pause between those tries. It also lets the other side get some items ahead, and so keep its cache lines. */
const PAUSE = 48;

/** V8 holds a `waitAsync` until it is notified, so it reaches its queue only through this. */
interface PendingWake {
  /** What it waits with, until it has fired. */
  ticket: number;
  wake: (() => void) | undefined;
}

function wakeOn(opening: Promise<unknown>, pending: PendingWake): void {
  opening.then(() => {
    pending.ticket = BUSY;
    pending.wake?.();
  });
}

/**
 * The callers of one operation in this thread. Tasks stand in a line, and only the first one watches the gate.
 * A transaction runs just as its task resumes, so a cancelled task has changed nothing.
 */
export class QueueWaiters<T, D> {
  readonly #store: SharedStore;
  readonly #operation: QueueOperation<T, D>;
  readonly #yieldBudget = new YieldBudget();
  readonly #tasks: WaitQueue<T, D>;
  readonly #advance = (): void => {
    if (this.#tasks.woken > 0 || this.#tasks.wakeOne()) return;
    this.#alarm.clear();
    this.#pendingWake.wake = undefined;
  };
  /** It also keeps Node alive while a task waits, which `waitAsync` does not. */
  readonly #alarm = new Alarm(this.#advance, { keepsAlive: true });
  #pendingWake: PendingWake = { ticket: BUSY, wake: undefined };
  #tries = MOST_TRIES;
  #wasReady = false;

  constructor(store: SharedStore, operation: QueueOperation<T, D>) {
    this.#store = store;
    this.#operation = operation;
    this.#tasks = new WaitQueue<T, D>({
      describe: () => operation.label,
      take: (data, scope) => this.#take(data, scope),
      abandon: this.#advance,
      timedOut: () => OUT_OF_TIME,
      keepsPlace: true,
      outside: true,
    });
  }

  /** Blocks the thread until the operation has happened, for `timeout` milliseconds at most. */
  block(data: D, timeout: number): T {
    const result = this.#operation.attempt(data, true);
    return result === AGAIN ? this.#persist(data, timeout) : result;
  }

  /** {@link block} for a task. It may also throw at once. */
  wait(data: D, timeout: number): Promise<T> {
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    const operation = this.#operation;
    const atOnce = timeout <= 0;
    // Another thread can keep the queue ready for ever, and this one's timers and sockets need their turn.
    const givesWay = !atOnce && this.#yieldBudget.due(scope.scheduler);
    if (atOnce || (this.#tasks.size === 0 && !(givesWay && operation.takes))) {
      let result = operation.attempt(data, atOnce);
      if (result === AGAIN && !atOnce) result = this.#spin(data, false);
      if (result !== AGAIN) {
        this.#note(scope, result, data);
        const pauses = givesWay && scope.pending() === undefined;
        return pauses
          ? suspend((resolve) => resolve(result as T), { label: operation.label })
          : Promise.resolve(result);
      }
    }
    return atOnce ? Promise.reject(operation.timedOut()) : this.#enqueue(data, scope, timeout);
  }

  #note(scope: Scope, result: T, data: D): void {
    if (this.#operation.noteTaken === undefined) scope.noteTransfer();
    else this.#operation.noteTaken(scope, result, data);
  }

  #enqueue(data: D, scope: Scope, timeout: number): Promise<T> {
    this.#operation.keep?.(data);
    const promise = this.#tasks.wait(scope, data, timeout);
    this.#advance();
    if (timeout === Infinity) return promise;
    // On a busy loop, time can run out in the line although the queue has long been ready.
    return promise.catch((error) => {
      if (error !== OUT_OF_TIME) throw error;
      const result = this.#operation.attempt(data, false);
      if (result === AGAIN) throw this.#operation.timedOut();
      this.#note(scope, result, data);
      return result;
    });
  }

  #persist(data: D, timeout: number): T {
    const operation = this.#operation;
    const deadline = timeout === Infinity ? Infinity : realTime() + timeout;
    let result = timeout > 0 ? this.#spin(data, true) : AGAIN;
    while (result === AGAIN) {
      const left = deadline === Infinity ? Infinity : deadline - realTime();
      if (left <= 0) throw operation.timedOut();
      const ticket = this.#ticket(data, true);
      if (ticket !== READY) this.#store.gates.sleep(operation.gate, ticket, left);
      result = operation.attempt(data, true);
    }
    return result;
  }

  /** Tries again for some microseconds. A thread whose tries keep coming to nothing makes fewer. */
  #spin(data: D, patient: boolean): T | typeof AGAIN {
    for (let tries = this.#tries; tries > 0; tries--) {
      pause(PAUSE);
      const result = this.#operation.attempt(data, patient);
      if (result === AGAIN) continue;
      this.#tries = MOST_TRIES;
      return result;
    }
    this.#tries = Math.max(this.#tries - 1, FEWEST_TRIES);
    return AGAIN;
  }

  #ticket(data: D, patient: boolean): number {
    return this.#store.ticket(this.#operation.gate, this.#operation.sizeOf?.(data) ?? 0, patient);
  }

  #take(data: D, scope: Scope): T | typeof AGAIN {
    let result: T | typeof AGAIN | undefined;
    try {
      result = this.#operation.attempt(data, false);
      if (result === AGAIN) return AGAIN;
      this.#note(scope, result, data);
      this.#wasReady = false;
      return result;
    } finally {
      if (result === AGAIN) this.#watch(this.#ticket(data, false));
      else this.#advance();
    }
  }

  #watch(ticket: number): void {
    // A queue that is ready twice and yet gives nothing has its other lock taken.
    const stuck = ticket === BUSY || (ticket === READY && this.#wasReady);
    this.#wasReady = ticket === READY;
    this.#alarm.ringWithin(stuck ? RETRY : Infinity);
    if (stuck) return;
    if (ticket !== this.#pendingWake.ticket) {
      this.#pendingWake.wake = undefined;
      this.#pendingWake = { ticket, wake: undefined };
      const opening = ticket === READY ? undefined : this.#store.gates.watch(this.#operation.gate, ticket);
      wakeOn(opening ?? RESOLVED, this.#pendingWake);
    }
    this.#pendingWake.wake = this.#advance;
  }
}
