import { Buffer } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { InvalidStateError } from '../core/errors.js';
import { currentRoot, detached } from '../core/scope/context.js';
import type { Scope } from '../core/scope/scope.js';
import { Call, type CallRules, type Host } from './call.js';
import type { RedisQueueError } from './errors.js';
import { Link } from './link.js';
import type { Settings } from './options.js';
import { type Batch, dataLost, type Message, Outbox } from './outbox.js';
import { exchange, type Header, type Keys, keysOf, type Status } from './protocol.js';
import type { Server } from './server.js';
import { LONGEST_BLOCK, Watcher } from './watcher.js';

const WITHDRAWN = Buffer.alloc(0);
/** How many milliseconds a closing handle waits for each answer. After that its lease has to run out instead. */
const FAREWELL = 2000;

/**
 * One handle's conversation with Redis. It has one exchange on the way at a time, and repeats that until it is
 * answered. Calls that are made meanwhile travel together in the next one, which is where the speed comes from.
 */
export class Session implements Host {
  readonly keys: Keys;
  readonly #handle = randomUUID();
  readonly #settings: Settings;
  readonly #root = currentRoot();
  readonly #outbox = new Outbox();
  readonly #link: Link;
  readonly #watcher: Watcher;
  /** Sockets and other timers are unreferenced. This one keeps Node alive while there is a reason to. */
  readonly #keepAlive: NodeJS.Timeout;
  /** For the next renewal of our lease, or the end of another's. */
  #alarm: NodeJS.Timeout | undefined;
  #farewell: NodeJS.Timeout | undefined;
  #status: Status | undefined;
  #batch: Batch | undefined;
  #callers = 0;
  #running = false;
  /** The queue may have changed since the last exchange began. */
  #stale = false;
  /** Redis may have leased items to us in a reply that never arrived. */
  #needsAudit = false;
  /** Makes the error for a call that comes too late. */
  #refusal: (() => Error) | undefined;
  #ended = false;

  constructor(server: Server, settings: Settings) {
    this.#settings = settings;
    this.keys = keysOf(settings.name, this.#handle);
    this.#link = new Link(server, this.keys.state);
    this.#watcher = new Watcher(server, this.keys.signal, (failure) => {
      // An exchange explains a key of the wrong type better.
      if (failure && failure.code !== 'UNREACHABLE' && !failure.message.includes('WRONGTYPE')) this.end(() => failure);
      else if (this.#outbox.waiting) this.#refresh();
    });
    this.#keepAlive = detached(() => setInterval(() => {}, 2 ** 30).unref());
  }

  /** Why Redis is out of reach, if it is. */
  get outage(): RedisQueueError | undefined {
    return this.#link.failure;
  }

  get closed(): boolean {
    return this.#refusal !== undefined;
  }

  /** @throws once the handle is closed or has failed. */
  checkOpen(): void {
    if (this.#refusal !== undefined) throw this.#refusal();
  }

  /** Makes a call, which the caller must `post` and then `begin`. */
  call<T>(scope: Scope, rules: CallRules<T>): Call<T> {
    this.checkOpen();
    if (this.#callers++ === 0) this.#keepAlive.ref();
    return new Call(scope, rules, this);
  }

  post(message: Message): void {
    if (this.#ended) return;
    this.#outbox.post(message);
    this.#run();
  }

  /** Refuses new calls, and ends the session once `call` has been answered, or Redis is silent for too long. */
  leave(call: Call): void {
    this.#refusal = closedError;
    this.#outbox.rejectReaders(closedError);
    this.#farewell = detached(() => setTimeout(() => this.end(closedError), FAREWELL));
    this.#outbox.leave(call);
    this.#run();
  }

  /** Drops the connections at once, and rejects every call with `error`. */
  end(error: () => Error = closedError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#refusal = error;
    this.#outbox.rejectAll(error, this.#batch);
    this.#link.close();
    this.#watcher.close();
    for (const timer of [this.#keepAlive, this.#alarm, this.#farewell]) clearTimeout(timer);
  }

  onCallEnd(): void {
    this.#callers--;
    this.#updateKeepAlive();
  }

  /** What no caller waits for, such as an item on its way back, holds Node up only while Redis can be reached. */
  #updateKeepAlive(): void {
    if (this.#callers > 0 || (this.#running && this.outage === undefined)) this.#keepAlive.ref();
    else this.#keepAlive.unref();
  }

  readonly #refresh = (): void => {
    this.#stale = true;
    this.#run();
  };

  #run(): void {
    if (this.#running || this.#ended) return;
    this.#running = true;
    this.#updateKeepAlive();
    // Waiting for the end of this turn of Node's loop lets every task that is ready add its call first.
    detached(() => setImmediate(() => this.#converse().catch((error) => this.end(() => error))), this.#root);
  }

  async #converse(): Promise<void> {
    const { status, batch } = await this.#persist(() => this.#exchange());
    if (status.lost) {
      this.#root.scheduler.report({ message: `The queue ${this.#settings.name} was lost`, exception: dataLost() });
    }
    for (const { call, command } of batch.commands) call.resolve(await this.#persist(() => this.#link.send(command)));
    this.#batch = undefined;
    this.#running = false;
    if (batch.request.leave) this.end();
    if (this.#ended) return;
    this.#farewell?.refresh();
    if (this.#stale || this.#needsAudit || this.#outbox.busy) this.#run();
    else this.#rest(status);
  }

  async #exchange(): Promise<{ status: Status; batch: Batch }> {
    // The batch is made only once there is a connection, so that a put during an outage is never in doubt.
    this.#batch ??= this.#outbox.collect();
    const batch = this.#batch;
    batch.request.take = this.closed ? 0 : this.#outbox.wanted;
    const header = this.#header();
    const puts = batch.puts.map((call) => call.bytes ?? WITHDRAWN);
    this.#stale = false;
    this.#needsAudit = true;
    const reply = await exchange(this.#link, this.keys, header, batch.request, puts);
    this.#status = reply.status;
    this.#outbox.shareOut(batch, reply);
    this.#needsAudit = reply.status.leased > this.#outbox.leased.size;
    return { status: reply.status, batch };
  }

  #header(): Header {
    const { leased, waiting } = this.#outbox;
    const { maxsize, maxDeliveries } = this.#status ?? this.#settings;
    return {
      handle: this.#handle,
      lease: this.#settings.lease,
      maxsize,
      maxDeliveries,
      created: this.#status?.created,
      renew: leased.size > 0,
      waiting,
      audit: this.#needsAudit ? Array.from(leased, ({ id }) => id) : undefined,
    };
  }

  /** Repeats `attempt` over a new connection until it succeeds. A handle's first exchange gets no second chance. */
  async #persist<T>(attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        if (!this.#link.connected) await this.#link.connect();
        return await attempt();
      } catch (error) {
        const retry = this.#status !== undefined || this.#link.redirected;
        if (this.#ended || !retry || (error as RedisQueueError).code !== 'UNREACHABLE') throw error;
        this.#updateKeepAlive();
      }
    }
  }

  /** With nothing to send, waits for a signal or for a lease to need attention. */
  #rest({ signal, nextLapse }: Status): void {
    const { leased, waiting } = this.#outbox;
    if (waiting) this.#watcher.watch(signal as string);
    const renewal = leased.size > 0 ? this.#settings.lease / 3 : Infinity;
    const due = Math.min(renewal, (waiting ? nextLapse : undefined) ?? Infinity);
    clearTimeout(this.#alarm);
    if (due !== Infinity) this.#alarm = setTimeout(this.#refresh, Math.min(due, LONGEST_BLOCK)).unref();
    this.#updateKeepAlive();
  }
}

function closedError(): Error {
  return new InvalidStateError('The RedisQueue is closed. Connect again, or close it only once its tasks have ended.');
}
