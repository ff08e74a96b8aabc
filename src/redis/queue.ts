import { TimeoutError } from '../core/errors.js';
import { currentRoot, currentScope } from '../core/scope/context.js';
import { attempt, uncancellable } from '../core/scope/nested.js';
import { iterate } from '../core/wait/iterate.js';
import { stop } from '../core/wait/wait.js';
import { inspect } from '../host/node/util.js';
import { closedAndEmpty, closedToPuts, emptyNow, QueueEmpty, QueueFull } from '../queues/errors.js';
import { JOB_SOURCE, type JobSource, type OnRevoked } from '../queues/job-source.js';
import type { ShutdownOptions } from '../queues/queue.js';
import { abortable } from '../tasks/abort-signal.js';
import { checkCount, checkOptions, show, type TimeoutOptions, timeoutOf } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { warnOnce } from '../util/warn.js';
import { describeState } from './connection/lasting-connection.js';
import { readTopology } from './connection/topology.js';
import { checkLetterId, type DeadLetter, type DeadLettersOptions, readDeadLetters } from './dead-letters.js';
import { RedisQueueError } from './errors.js';
import { dependsOnV8, encodeItem, loadCbor } from './items/index.js';
import { type RedisPutOptions, type RedisQueueOptions, readDelay, readSettings, storedLimit } from './options.js';
import type { QueueStatus } from './protocol/exchange.js';
import { chooseKeyPrefix } from './protocol/keys.js';
import type { LeasedItems, Operation } from './session/batcher.js';
import type { CallRules, RedisCall } from './session/call.js';
import type { RedisJob } from './session/consumed-jobs.js';
import { LeasesByTask } from './session/leases-by-task.js';
import { LoopPace } from './session/loop-pace.js';
import { RedisSession } from './session/session.js';
import { type RedisQueueStats, statsOf } from './stats.js';

/** Half of what Redis accepts by default in one argument. Beyond its limit it drops the connection. */
const MAX_ITEM_BYTES = 256 * 2 ** 20;
const UPGRADE = 'Once no earlier release uses it, connect with { format: 2 }.';
const SILENT = 'Redis did not answer in time';

const CONNECT: CallRules<QueueStatus> = { label: 'RedisQueue.connect' };
const QSIZE: CallRules<QueueStatus> = { label: 'RedisQueue.qsize' };
const STATS: CallRules<QueueStatus> = { label: 'RedisQueue.stats' };
const REVIVE: CallRules<QueueStatus> = { label: 'RedisQueue.retryDeadLetter', committed: true };
const SET_MAX_DELIVERIES: CallRules<void> = { label: 'RedisQueue.setMaxDeliveries', committed: true };
const DEAD_LETTERS: CallRules<unknown> = { label: 'RedisQueue.deadLetters' };
const REMOVE: CallRules<unknown> = { label: 'RedisQueue.removeDeadLetter', committed: true };
const TASK_DONE: CallRules<void> = { label: 'RedisQueue.taskDone', committed: true };
const SHUTDOWN: CallRules<void> = { label: 'RedisQueue.shutdown', committed: true };
const DELETE: CallRules<void> = { label: 'RedisQueue.delete', committed: true };
const CLOSE: CallRules<void> = { label: 'RedisQueue.close' };

/**
 * A first-in, first-out queue that processes on any machine share through Redis. Each item is delivered at least once:
 * a consumer leases the item, and it goes to another consumer if the first fails or dies before acknowledging it.
 * Write a worker with `consume`. While Redis is out of reach, calls wait for it to return.
 */
export class RedisQueue<T = unknown> implements AsyncIterable<T>, AsyncDisposable {
  /** The name that it was connected with. */
  readonly name: string;
  #maxsize = 0;
  readonly #session: RedisSession;
  readonly #root = currentRoot();
  readonly #leases = new LeasesByTask((delivery) => this.#session.post({ kind: 'back', delivery, why: {} }));
  readonly #finalizer = () => this.close();
  #closing: Promise<void> | undefined;

  readonly #put: CallRules<void> = {
    label: 'RedisQueue.put',
    stores: true,
    timedOut: ({ inDoubt, unanswered }) => {
      if (inDoubt) {
        return this.#timedOut(
          TimeoutError,
          'Redis did not say in time whether the item was stored, so it may be delivered',
        );
      }
      return unanswered || this.#session.outage !== undefined
        ? this.#timedOut(QueueFull, `${SILENT}, and the item was not stored`)
        : new QueueFull(`The queue had no room in time, with its maxsize of ${this.maxsize}`);
    },
  };
  readonly #putNowait: CallRules<void> = {
    ...this.#put,
    committed: true,
    timedOut: () => new QueueFull(`The queue is full, at its maxsize of ${this.maxsize}. Use put to wait for room.`),
  };
  readonly #get: CallRules<LeasedItems> = {
    label: 'RedisQueue.get',
    timedOut: ({ unanswered }) => this.#timedOut(QueueEmpty, unanswered ? SILENT : 'No item arrived in time'),
    receive: ([got], scope) => {
      if (got === undefined) throw closedAndEmpty();
      this.#leases.add(scope, { delivery: got.delivery, pace: undefined });
      return got.item;
    },
    giveBack: (items) => {
      for (const { delivery } of items) this.#session.post({ kind: 'back', delivery, why: { unseen: true } });
    },
  };
  readonly #getNowait: CallRules<LeasedItems> = {
    ...this.#get,
    timedOut: emptyNow,
  };
  readonly #join: CallRules<void> = {
    label: 'RedisQueue.join',
    timedOut: ({ unanswered }) =>
      this.#timedOut(TimeoutError, unanswered ? SILENT : 'Timed out waiting for RedisQueue.join'),
  };

  private constructor(name: string, session: unknown) {
    if (!(session instanceof RedisSession)) {
      throw new TypeError('A RedisQueue cannot be made with new. Write await RedisQueue.connect({ url, name }).');
    }
    this.name = name;
    this.#session = session;
  }

  /**
   * Opens the queue of that name, and makes it if there is none. It is closed at the end of `run` at the latest.
   * If cancelled, no connection is left open.
   * @throws {RedisQueueError} if Redis cannot be reached or denies access, or holds something else under the name.
   */
  static async connect<T = unknown>(options: RedisQueueOptions): Promise<RedisQueue<T>> {
    const settings = readSettings(options);
    const [topology] = await Promise.all([readTopology(CONNECT.label, options), loadCbor()]);
    const session = new RedisSession(topology, settings, await chooseKeyPrefix(topology, settings));
    const queue = new RedisQueue<T>(settings.name, session);
    try {
      const status = await queue.#ask(CONNECT, (call) => ({ kind: 'status', call }));
      queue.#maxsize = options.maxsize ?? (status.settings.maxsize as number);
    } catch (error) {
      session.end();
      throw error;
    }
    if (queue.#root.managed) queue.#root.finalizers.add(queue.#finalizer);
    return queue;
  }

  /** The most items that wait in it, not counting the leased ones. With 0 or less it is unbounded. */
  get maxsize(): number {
    return this.#maxsize;
  }

  /** Why Redis is out of reach, or `undefined` if the handle's last request was answered. */
  get outage(): RedisQueueError | undefined {
    return this.#session.outage;
  }

  /** Counts the items in each state, and gives the age of the oldest. If cancelled, nothing changes. */
  async stats(): Promise<RedisQueueStats> {
    return statsOf(await this.#ask(STATS, (call) => ({ kind: 'stats', call })));
  }

  /** How many items are neither acknowledged nor dead letters. `join` waits until this is 0. If cancelled, nothing changes. */
  async unfinishedTasks(): Promise<number> {
    return (await this.#ask(QSIZE, (call) => ({ kind: 'status', call }))).unfinished;
  }

  /** How many items wait in it, not counting the leased, delayed or paused ones. If cancelled, nothing changes. */
  async qsize(): Promise<number> {
    return (await this.#ask(QSIZE, (call) => ({ kind: 'status', call }))).ready;
  }

  /** Whether no item waits in it. If cancelled, nothing changes. */
  async empty(): Promise<boolean> {
    return (await this.qsize()) === 0;
  }

  /** Whether `maxsize` items wait in it, counting the delayed ones. If cancelled, nothing changes. */
  async full(): Promise<boolean> {
    const { ready, delayed } = await this.#ask(QSIZE, (call) => ({ kind: 'status', call }));
    return ready + delayed >= this.maxsize && this.maxsize > 0;
  }

  /**
   * Stores a copy of an item, as `structuredClone` would make it, waiting until there is room.
   * If cancelled, the item is not added, unless it was already sent and Redis then stays silent for a second.
   * @throws {QueueFull} after `timeout` milliseconds.
   * @throws {TimeoutError} instead, if the item was sent and Redis has not said whether it was stored.
   * @throws {QueueShutDown} once the queue is shut down.
   */
  put(item: T, options?: RedisPutOptions): Promise<void> {
    if (options?.signal) return abortable(options, (rest) => this.put(item, rest));
    return attempt(() => this.#add(this.#put, item, timeoutOf('put', options), options?.delay));
  }

  /**
   * Stores a copy of an item if there is room. Once begun it goes ahead, even if the caller is cancelled.
   * @throws {QueueFull} if there is no room.
   * @throws {QueueShutDown} once the queue is shut down.
   */
  putNowait(item: T): Promise<void> {
    return attempt(() => this.#add(this.#putNowait, item, null));
  }

  /**
   * Leases the next item to the calling task, waiting until there is one. If cancelled, nothing is taken.
   * @throws {QueueEmpty} after `timeout` milliseconds.
   * @throws {QueueShutDown} once the queue is shut down and empty.
   */
  get(options?: TimeoutOptions): Promise<T> {
    if (options?.signal) return abortable(options, (rest) => this.get(rest));
    return attempt(() => this.#lease(this.#get, timeoutOf('get', options)));
  }

  /**
   * Leases the next item to the calling task, if there is one. If cancelled, nothing is taken.
   * @throws {QueueEmpty} if there is none.
   * @throws {QueueShutDown} once the queue is shut down and empty.
   */
  getNowait(): Promise<T> {
    return attempt(() => this.#lease(this.#getNowait, null));
  }

  /**
   * Acknowledges the oldest item that the calling task holds, which deletes it. It takes effect even if the caller is
   * cancelled. An item that several consumers acknowledge counts once.
   * @throws {RangeError} if the calling task holds no item.
   */
  taskDone(): Promise<void> {
    return attempt(() => {
      const scope = currentScope();
      this.#session.checkOpen();
      const held = this.#leases.shift(scope);
      if (held === undefined) {
        throw new RangeError(
          `taskDone was called by ${scope.owner.describe()}, which holds 0 items. ` +
            'Call it once for each item that get gave, in the task that called get.',
        );
      }
      const { delivery, pace } = held;
      pace?.noteTaskDone();
      const call = this.#session.call(scope, TASK_DONE);
      call.onSuccess = pace?.noteAcknowledged;
      this.#session.post({ kind: 'done', call, delivery, prefetch: pace?.prompt === true });
      return call.begin(Infinity) as Promise<void>;
    });
  }

  /**
   * Waits until every item that any process put is acknowledged or a dead letter. If cancelled, nothing changes.
   * @throws {TimeoutError} after `timeout` milliseconds.
   */
  join(options?: TimeoutOptions): Promise<void> {
    if (options?.signal) return abortable(options, (rest) => this.join(rest));
    return attempt(() => this.#ask(this.#join, (call) => ({ kind: 'join', call }), timeoutOf('join', options)));
  }

  /**
   * Makes every `put` fail from now on, and every `get` once the queue is empty, in all processes and until `delete`.
   * Once begun it goes ahead, even if the caller is cancelled.
   */
  async shutdown(options: ShutdownOptions = {}): Promise<void> {
    checkOptions('shutdown', options, '{ immediate: true }');
    checkOptionNames('RedisQueue.shutdown', options, ['immediate']);
    await this.#ask(SHUTDOWN, (call) => ({ kind: 'shutdown', call, how: options.immediate ? 'immediate' : 'gentle' }));
  }

  /** Leases items until the queue is shut down and empty. It does not call `taskDone`. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    const pace = new LoopPace();
    const rules: CallRules<LeasedItems> = {
      ...this.#get,
      receive: ([got], scope) => {
        if (got !== undefined) this.#leases.add(scope, { delivery: got.delivery, pace });
        return { done: got === undefined, value: got?.item };
      },
    };
    const iterator = iterate<T>(() => {
      pace.noteNext();
      return attempt(() => this.#lease(rules, Infinity));
    });
    const end = iterator.return as () => Promise<IteratorResult<T>>;
    iterator.return = () => {
      pace.prompt = false;
      this.#leases.warnIfLagging(currentScope(), this.name);
      const ended = end.call(iterator);
      // Code after a loop finds the queue as if nothing had been fetched ahead.
      return this.#session.hasUnclaimed ? this.#flush().then(() => ended) : ended;
    };
    return iterator;
  }

  /** @internal */
  [JOB_SOURCE](onRevoked: OnRevoked<T>): JobSource<T> {
    const { jobs } = this.#session;
    const rules: CallRules<LeasedItems> = {
      ...this.#get,
      receive: (items) => items.map(({ delivery, item }) => jobs.add(delivery, item as T, onRevoked)),
    };
    const take = (most: number): Promise<unknown> =>
      this.#ask(rules, (call) => ({ kind: 'get', call: Object.assign(call, { most }) }));
    return {
      take: take as JobSource<T>['take'],
      acknowledge: (job: RedisJob<T>) => jobs.acknowledge(job),
      fail: (job: RedisJob<T>, error) => jobs.fail(job, error),
      giveBack: (job: RedisJob<T>) => jobs.giveBack(job),
      givesBackToFront: false,
      flush: () => this.#flush(),
    };
  }

  /**
   * Changes how often an item is delivered before it becomes a dead letter, for every process that has the queue open.
   * Once begun it goes ahead, even if the caller is cancelled.
   */
  async setMaxDeliveries(maxDeliveries: number): Promise<void> {
    checkCount('setMaxDeliveries', maxDeliveries, 1);
    await this.#ask(SET_MAX_DELIVERIES, (call) => ({ kind: 'maxDeliveries', call, count: storedLimit(maxDeliveries) }));
  }

  /** Reads the items that the queue gave up on, oldest first, and leaves them there. If cancelled, nothing changes. */
  async deadLetters(options: DeadLettersOptions = {}): Promise<DeadLetter<T>[]> {
    checkOptions('deadLetters', options, '{ limit: 100 }');
    checkOptionNames('RedisQueue.deadLetters', options, ['limit']);
    const { limit = Infinity } = options;
    checkCount('The limit of deadLetters', limit, 1);
    const command = ['XRANGE', this.#session.keys.dead, '-', '+', 'COUNT', `${Math.min(limit, 2 ** 40)}`];
    return readDeadLetters(await this.#ask(DEAD_LETTERS, (call) => ({ kind: 'command', call, command })));
  }

  /**
   * Moves a dead letter to the end of the queue as a new item, in one step, if the letter is still there. It does not
   * wait for room. Once begun it goes ahead, even if the caller is cancelled.
   * @throws {QueueShutDown} once the queue is shut down. The letter then stays.
   */
  async retryDeadLetter(id: string): Promise<void> {
    checkLetterId('retryDeadLetter', id);
    const { notRevived } = await this.#ask(REVIVE, (call) => ({ kind: 'revive', call, id }));
    if (notRevived?.includes(id)) throw closedToPuts();
  }

  /** Deletes a dead letter, if it is still there. Once begun it goes ahead, even if the caller is cancelled. */
  async removeDeadLetter(id: string): Promise<void> {
    checkLetterId('removeDeadLetter', id);
    const command = ['XDEL', this.#session.keys.dead, id];
    await this.#ask(REMOVE, (call) => ({ kind: 'command', call, command }));
  }

  /**
   * Deletes the queue with its items and dead letters, which frees the name for a new one. All who have it open find it
   * shut down and empty. Once begun it goes ahead, even if the caller is cancelled.
   */
  async delete(): Promise<void> {
    await this.#ask(DELETE, (call) => ({ kind: 'delete', call }));
  }

  /**
   * Gives back the items that are held through this object, and closes its connections. The queue stays in Redis.
   * Calls that still wait throw `InvalidStateError`. It cannot be cancelled, and waits two seconds for a silent server.
   */
  close(): Promise<void> {
    this.#closing ??= uncancellable(async () => {
      this.#root.finalizers.delete(this.#finalizer);
      this.#leases.clear();
      if (this.#session.closed) return;
      const call = this.#session.call(currentScope(), CLOSE);
      this.#session.leave(call);
      // Without an answer the lease runs out, which has the same effect later.
      await call.begin(Infinity).catch(() => {});
    });
    return this.#closing;
  }

  /** Calls `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return `RedisQueue ${show(this.name)} <${describeState(this.#session)}>`;
  }

  /** Waits until Redis has heard of the items that were acknowledged or given back. Any request takes those along. */
  async #flush(): Promise<void> {
    // With a timeout of 0 it waits a second at most.
    await uncancellable(() => this.#ask(QSIZE, (call) => ({ kind: 'status', call }), 0)).catch(() => {});
  }

  #add(rules: CallRules<void>, item: T, timeout: number | null, wantedDelay?: number): Promise<void> {
    const { format } = this.#session;
    const delay = readDelay('The delay of put', wantedDelay) ?? 0;
    if (format === 1 && delay > 0) {
      throw new RedisQueueError(
        'FORMAT',
        `The queue ${show(this.name)} has format version 1, which has no delays. ${UPGRADE}`,
      );
    }
    const bytes = encodeItem(item, format);
    if (dependsOnV8(bytes)) {
      const problem = `The queue ${show(this.name)} has format version 1, in which an older Node may not read this item.`;
      warnOnce('ASYNCIO_REDIS_OLD_FORMAT', this.name, `${problem} ${UPGRADE}`);
    }
    if (bytes.length > MAX_ITEM_BYTES) {
      throw new RangeError(
        `put needs an item of at most ${MAX_ITEM_BYTES} bytes but got ${bytes.length}. Put a reference to the data.`,
      );
    }
    return this.#ask(rules, (call) => ({ kind: 'put', call: Object.assign(call, { bytes, delay }) }), timeout);
  }

  #lease<R>(rules: CallRules<LeasedItems>, timeout: number | null): Promise<R> {
    const scope = currentScope();
    this.#leases.warnIfLagging(scope, this.name);
    const insists = timeout === Infinity && this.#leases.has(scope);
    return this.#ask(rules, (call) => ({ kind: 'get', call: Object.assign(call, { insists }) }), timeout) as Promise<R>;
  }

  #ask<R>(
    rules: CallRules<R>,
    message: (call: RedisCall<R>) => Operation,
    timeout: number | null = Infinity,
  ): Promise<R> {
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    const call = this.#session.call(scope, rules);
    this.#session.post(message(call));
    return call.begin(timeout) as Promise<R>;
  }

  #timedOut(Type: new (message: string, options?: ErrorOptions) => Error, message: string): Error {
    const cause = this.#session.outage;
    return cause === undefined ? new Type(message) : new Type(`${message}. ${cause.message}`, { cause });
  }
}
