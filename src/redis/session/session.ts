import { Buffer } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { currentRoot, detached } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { realTime } from '../../host/index.js';
import { clearTimeout, setTimeout } from '../../host/node/timers.js';
import { LastingConnection } from '../connection/lasting-connection.js';
import type { Topology } from '../connection/topology.js';
import { closedHandle, type RedisQueueError } from '../errors.js';
import type { QueueSettings } from '../options.js';
import { type ExchangeHeader, exchange, type QueueStatus } from '../protocol/exchange.js';
import { keysOf, type QueueKeys } from '../protocol/keys.js';
import { quickPut } from '../protocol/quick-put.js';
import { quickTake, suitsQuickTake } from '../protocol/quick-take.js';
import { type Batch, Batcher, dataLost, type Operation } from './batcher.js';
import { type CallRules, CLOSE_TIMEOUT, RedisCall } from './call.js';
import { ConsumedJobs } from './consumed-jobs.js';
import { LONGEST_BLOCK, SignalWatcher } from './watcher.js';

const WITHDRAWN = Buffer.alloc(0);
const closedError = () => closedHandle('RedisQueue');

/**
 * One handle's conversation with Redis. It has one exchange on the way at a time, and repeats that until it is
 * answered. Calls that are made meanwhile travel together in the next one, which is where the speed comes from.
 */
export class RedisSession {
  readonly keys: QueueKeys;
  readonly jobs: ConsumedJobs = new ConsumedJobs(this);
  /** When the lease ends at the earliest, by `realTime`. It is counted from when the last renewal was sent. */
  leaseEnd = 0;
  readonly #handle = randomUUID();
  readonly #settings: QueueSettings;
  readonly #root = currentRoot();
  readonly #batcher = new Batcher();
  readonly #link: LastingConnection;
  readonly #watcher: SignalWatcher;
  /** For the next renewal of our lease, or the end of another's. */
  #alarm: NodeJS.Timeout | undefined;
  #closeTimer: NodeJS.Timeout | undefined;
  #status: QueueStatus | undefined;
  #statusTime = 0;
  #batch: Batch | undefined;
  /** The queue may have changed since the last exchange began. */
  #stale = false;
  /** Redis may have leased items to us in a reply that never arrived, or have taken some away. */
  #needsAudit = false;
  /** Makes the error for a call that comes too late. */
  #refusal: (() => Error) | undefined;
  #ended = false;

  constructor(topology: Topology, settings: QueueSettings, keyPrefix: string) {
    this.#settings = settings;
    this.keys = keysOf(keyPrefix, settings.name, this.#handle);
    this.#link = new LastingConnection(topology, this.keys.state, settings.listeners, {
      send: () => this.#sendBatch(),
      onSent: () => (this.#stale || this.#needsAudit || this.#batcher.busy ? this.#link.schedule() : this.#idle()),
      onFatal: (error) => this.end(() => error),
    });
    this.#watcher = new SignalWatcher(topology, this.keys.signal, (failure) => {
      // An exchange explains a key of the wrong type better.
      if (failure && failure.code !== 'UNREACHABLE' && !failure.message.includes('WRONGTYPE')) this.end(() => failure);
      else if (this.#batcher.waiting) this.#refresh();
    });
  }

  /** Why Redis is out of reach, if it is. */
  get outage(): RedisQueueError | undefined {
    return this.#link.outage;
  }

  /** The queue's format version, as last heard. It never falls. */
  get format(): number {
    return this.#status?.settings.format as number;
  }

  /** Whether it holds items that were fetched for no call. */
  get hasUnclaimed(): boolean {
    return this.#batcher.hasUnclaimed;
  }

  get closed(): boolean {
    return this.#refusal !== undefined;
  }

  /** @throws once the handle is closed or has failed. */
  checkOpen(): void {
    if (this.#refusal !== undefined) throw this.#refusal();
  }

  /** Makes a call, which the caller must `post` and then `begin`. */
  call<T>(scope: Scope, rules: CallRules<T>): RedisCall<T> {
    this.checkOpen();
    return new RedisCall(scope, rules, this.#link);
  }

  post(operation: Operation): void {
    if (this.#ended) return;
    this.#batcher.post(operation);
    this.#link.schedule();
  }

  /** Refuses new calls, and ends the session once `call` has been answered, or Redis is silent for too long. */
  leave(call: RedisCall): void {
    this.#refusal = closedError;
    this.jobs.revokeAll();
    this.#batcher.rejectReaders(closedError);
    this.#closeTimer = detached(() => setTimeout(() => this.end(closedError), CLOSE_TIMEOUT));
    this.#batcher.leave(call);
    this.#link.schedule();
  }

  /** Drops the connections at once, and rejects every call with `error`. */
  end(error: () => Error = closedError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#refusal = error;
    this.jobs.revokeAll();
    this.#batcher.rejectAll(error, this.#batch);
    this.#link.close();
    this.#watcher.close();
    for (const timer of [this.#alarm, this.#closeTimer]) clearTimeout(timer);
  }

  readonly #refresh = (): void => {
    this.#stale = true;
    this.#link.schedule();
  };

  async #sendBatch(): Promise<void> {
    const { status, batch } = await this.#link.retry(() => this.#exchange());
    if (status?.lost) {
      this.#root.scheduler.report({ message: `The queue ${this.#settings.name} was lost`, exception: dataLost() });
    }
    for (const { call, command } of batch.commands) {
      call.resolve(await this.#link.retry(() => this.#link.connection.send(command)));
    }
    this.#batch = undefined;
    if (batch.request.leave) this.end();
    else if (!this.#ended) this.#closeTimer?.refresh();
  }

  /** Gives no status if the batch had nothing for Redis, or only puts. */
  async #exchange(): Promise<{ status: QueueStatus | undefined; batch: Batch }> {
    // The batch is made only once there is a connection, so that a put during an outage is never in doubt.
    this.#batch ??= this.#batcher.collect();
    const batch = this.#batch;
    const mustAsk = this.#stale || this.#needsAudit || this.#batcher.needsSending(batch);
    if (!mustAsk && this.#status !== undefined) return { status: undefined, batch };
    if (this.#mayPutQuickly(batch) && (await this.#putQuickly(batch))) return { status: undefined, batch };
    batch.request.take = this.closed ? 0 : this.#batcher.wanted;
    batch.request.takesSuspect = this.#batcher.takesSuspect;
    const settings = this.#status?.settings ?? this.#settings.stored;
    const header = this.#header();
    const puts = batch.puts.map((call) => call.bytes ?? WITHDRAWN);
    const last = this.#mayTakeQuickly(batch) ? this.#status : undefined;
    this.#stale = false;
    this.#needsAudit = true;
    const sentAt = realTime();
    const { connection } = this.#link;
    const reply =
      (last && (await quickTake(connection, this.keys, last, header, batch.request))) ??
      (await exchange(connection, this.keys, settings, header, batch.request, puts));
    const { status } = reply;
    this.#status = status;
    this.#statusTime = realTime();
    this.leaseEnd = sentAt + header.lease;
    if (header.audit !== undefined && !status.deleted) {
      for (const delivery of this.#batcher.keepOnly(status.held ?? [])) this.jobs.noteLost(delivery);
    }
    this.#batcher.dispatchReply(batch, reply);
    this.#needsAudit = !status.deleted && status.leased !== this.#batcher.leased.size;
    return { status, batch };
  }

  #mayTakeQuickly(batch: Batch): boolean {
    const last = this.#status;
    if (last === undefined || this.#stale || this.#needsAudit) return false;
    return this.#batcher.onlyAcknowledges(batch) && suitsQuickTake(last, batch.request);
  }

  #mayPutQuickly(batch: Batch): boolean {
    const last = this.#status;
    if (last === undefined || this.#stale || this.#needsAudit || last.shutDown || last.delayed + last.paused > 0)
      return false;
    return this.#batcher.onlyPuts(batch) && batch.puts.every((call) => call.bytes !== undefined);
  }

  /** Says whether the puts were stored. The counts of the last status will do, since no call waits for them to change. */
  async #putQuickly(batch: Batch): Promise<boolean> {
    const last = this.#status as QueueStatus;
    const puts = batch.puts.map((call) => call.bytes as Buffer);
    const added = await quickPut(this.#link.connection, this.keys, last.settings, batch.request.round, puts);
    if (added !== undefined) this.#batcher.answerPutters(batch, { added, shutDown: false });
    return added !== undefined;
  }

  #header(): ExchangeHeader {
    const { leased, mayWait, onlyGettersMayWait } = this.#batcher;
    return {
      handle: this.#handle,
      lease: this.#settings.lease,
      renew: leased.size > 0,
      waiting: mayWait && (onlyGettersMayWait ? 'for items' : true),
      audit: this.#needsAudit ? Array.from(leased, ({ id }) => id) : undefined,
    };
  }

  /** With nothing to send, waits for a signal or for a lease, a delay or a pause to end. */
  #idle(): void {
    const { signal, nextDue = Infinity } = this.#status as QueueStatus;
    const { leased, waiting } = this.#batcher;
    if (waiting) this.#watcher.watch(signal ?? '0-0');
    const renewal = leased.size > 0 ? this.leaseEnd - (this.#settings.lease * 2) / 3 : Infinity;
    const due = Math.min(renewal, waiting ? this.#statusTime + nextDue : Infinity) - realTime();
    clearTimeout(this.#alarm);
    const ms = Math.max(Math.min(Math.ceil(due), LONGEST_BLOCK), 0);
    if (due !== Infinity) this.#alarm = setTimeout(this.#refresh, ms).unref();
  }
}
