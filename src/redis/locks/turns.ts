// The public classes, which differ only in their settings.
import { TimeoutError } from '../../core/errors.js';
import { currentRoot, currentScope } from '../../core/scope/context.js';
import { stop } from '../../core/wait/wait.js';
import { inspect } from '../../host/node/util.js';
import { cancelOn } from '../../tasks/abort-signal.js';
import { interruptible } from '../../tasks/interruptible/interruptible.js';
import { uncancellable } from '../../tasks/scope-tools.js';
import { type Timeout, timeout } from '../../tasks/timeout.js';
import { checkFunction, checkNotDirect, show, timeoutOf } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { warnOnce } from '../../util/warn.js';
import { describeState } from '../connection/lasting-connection.js';
import { readTopology } from '../connection/topology.js';
import { closedHandle, type RedisQueueError } from '../errors.js';
import type { CallRules } from '../session/call.js';
import type { Ticket } from './line.js';
import {
  type RedisHoldOptions,
  type RedisLockOptions,
  type RedisRateLimiterOptions,
  type RedisSemaphoreOptions,
  type RedisTurn,
  readKey,
  readTurnSettings,
  type TurnSettings,
} from './options.js';
import { TurnSession } from './session.js';

const HOLD_OPTIONS = ['key', 'timeout', 'signal'];
const HOLD_REMEDIES = { lease: 'Pass it to connect.' };

/** What {@link RedisLock}, {@link RedisSemaphore} and {@link RedisRateLimiter} share. */
export abstract class RedisTurns implements AsyncDisposable {
  /** The name that it was connected with. */
  readonly name: string;
  readonly #session: TurnSession;
  readonly #rules: CallRules<number>;
  readonly #root = currentRoot();
  readonly #finalizer = () => this.close();
  #closing: Promise<void> | undefined;

  protected constructor(session: unknown) {
    const type = new.target.name;
    checkNotDirect(session instanceof TurnSession, type, `Write await ${type}.connect({ url, name })`);
    this.#session = session as TurnSession;
    this.name = this.#session.settings.name;
    this.#rules = {
      label: `${this.#session.settings.type}.hold`,
      receive: (token) => token,
      timedOut: () => {
        const [cause, message] = [this.outage, `Timed out waiting for ${this.#describe()}`];
        return cause ? new TimeoutError(`${message}. ${cause.message}`, { cause }) : new TimeoutError(message);
      },
    };
    if (this.#root.managed) this.#root.finalizers.add(this.#finalizer);
  }

  /** Why Redis is out of reach, or `undefined` if the handle's last request was answered. */
  get outage(): RedisQueueError | undefined {
    return this.#session.outage;
  }

  /**
   * Waits for its turn, first come, first served, and runs `fn`. If cancelled while it waits, it takes nothing.
   * A lock or semaphore renews its lease while `fn` runs, and is released once `fn` has ended, however it ends.
   * @throws {TimeoutError} if its turn has not come after `timeout` milliseconds. With 0 it asks once.
   * @throws {LeaseLostError} if the lease was lost. `fn` is then cancelled, and its HTTP requests are hung up.
   */
  async hold<T>(fn: (turn: RedisTurn) => T | PromiseLike<T>, options?: RedisHoldOptions): Promise<T> {
    const { label } = this.#rules;
    checkFunction(label, fn, 'hold(%, { key })');
    const patience = timeoutOf(label, options);
    checkOptionNames(label, options, HOLD_OPTIONS, HOLD_REMEDIES);
    const key = readKey(label, options);
    let ticket: Ticket | undefined;
    let token: number;
    const waitForTurn = (): Promise<unknown> => {
      const scope = currentScope();
      if (scope.mustStop()) return stop(scope);
      ticket = this.#session.join(scope, this.#rules, key);
      if (patience === Infinity) this.#warnIfNested(ticket);
      return ticket.call.begin(patience);
    };
    try {
      token = (await (options?.signal ? cancelOn(options.signal, waitForTurn) : waitForTurn())) as number;
    } catch (error) {
      if (ticket !== undefined) this.#session.leave(ticket);
      throw error;
    }
    const work = () => fn({ token });
    return await (this.#session.settings.perMs > 0 ? work() : this.#runLeased(ticket as Ticket, work));
  }

  /**
   * Closes its connections. Calls of `hold` that wait throw `InvalidStateError`, and so do those that hold a lock or
   * semaphore, whose functions are cancelled. It cannot be cancelled, and waits two seconds at most.
   */
  close(): Promise<void> {
    this.#closing ??= uncancellable(async () => {
      this.#root.finalizers.delete(this.#finalizer);
      if (!this.#session.closed) await this.#session.close(currentScope());
    });
    return this.#closing;
  }

  /** Calls `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `${this.#describe()} <${describeState(this.#session)}>`;
  }

  #describe(): string {
    return `${this.#session.settings.type} ${show(this.name)}`;
  }

  async #runLeased<T>(ticket: Ticket, work: () => T | PromiseLike<T>): Promise<T> {
    // A timeout that is moved into the past cancels `fn` for a fraction of what an AbortSignal costs.
    const run = (limit: Timeout) => {
      ticket.scope = currentScope();
      ticket.onRevoked = () => limit.expired() || limit.reschedule(-Infinity);
      // The grace has no end, because releasing the lock while `fn` is still at work would let two holders overlap.
      return interruptible(work, { grace: Infinity }).finally(() => {
        ticket.onRevoked = undefined;
      });
    };
    try {
      const result = ticket.revoked === undefined ? await timeout(null, run) : undefined;
      // A function that blocked the event loop has given the timer no chance to notice.
      this.#session.checkLease(ticket.line);
      if (ticket.revoked !== undefined) throw ticket.revoked;
      return result as T;
    } catch (error) {
      throw (error instanceof TimeoutError && ticket.revoked) || error;
    } finally {
      await this.#session.leave(ticket, currentScope());
    }
  }

  /** A holder that waits for its own key renews its lease for ever, and so keeps every process out. */
  #warnIfNested({ line }: Ticket): void {
    if (this.#session.settings.limit > 1) return;
    for (const { scope } of line.holders.values()) {
      if (scope === undefined || !currentScope().isWithin(scope)) continue;
      const message = `${this.#describe()} is waited for inside its own hold, which may never end. Take each key only once.`;
      warnOnce('ASYNCIO_LOCK_CYCLE', this.#describe(), message);
    }
  }
}

/** If cancelled, no connection is left open. */
async function openSession(type: TurnSettings['type'], options: RedisLockOptions): Promise<TurnSession> {
  const settings = readTurnSettings(type, options);
  const session = new TurnSession(await readTopology(`${type}.connect`, options), settings);
  try {
    await session.open(currentScope());
    return session;
  } catch (error) {
    session.end(() => closedHandle(type));
    throw error;
  }
}

/** A lock that processes on any machine share through Redis. It has one holder at a time for each key. */
export class RedisLock extends RedisTurns {
  /**
   * Opens the lock of that name. It is closed at the end of `run` at the latest. If cancelled, no connection is left open.
   * @throws {RedisQueueError} if Redis cannot be reached or denies access.
   */
  static async connect(options: RedisLockOptions): Promise<RedisLock> {
    return new RedisLock(await openSession('RedisLock', options));
  }
}

/** A semaphore that processes on any machine share through Redis. It has `limit` holders at a time for each key. */
export class RedisSemaphore extends RedisTurns {
  /** Opens the semaphore of that name, as `RedisLock.connect` opens a lock. */
  static async connect(options: RedisSemaphoreOptions): Promise<RedisSemaphore> {
    return new RedisSemaphore(await openSession('RedisSemaphore', options));
  }
}

/**
 * A rate limit that processes on any machine share through Redis. For each key, at most `limit` functions start in any
 * window of `perMs` milliseconds. It does not limit how many run at once.
 */
export class RedisRateLimiter extends RedisTurns {
  /** Opens the limiter of that name, as `RedisLock.connect` opens a lock. */
  static async connect(options: RedisRateLimiterOptions): Promise<RedisRateLimiter> {
    return new RedisRateLimiter(await openSession('RedisRateLimiter', options));
  }
}
