import { randomUUID } from 'node:crypto';
import { detached } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { realTime } from '../../host/index.js';
import { clearTimeout, setTimeout } from '../../host/node/timers.js';
import { show } from '../../util/check.js';
import { LastingConnection } from '../connection/lasting-connection.js';
import { LuaScript } from '../connection/lua-script.js';
import type { Topology } from '../connection/topology.js';
import { closedHandle, leaseLost, type RedisQueueError } from '../errors.js';
import { stemOf } from '../protocol/keys.js';
import { type CallRules, CLOSE_TIMEOUT, RedisCall } from '../session/call.js';
import { LONGEST_BLOCK } from '../session/watcher.js';
import { Line, type LineExchange, type LineReply, type Ticket } from './line.js';
import type { TurnSettings } from './options.js';
import { SCRIPT } from './script.js';
import { WakeWatcher } from './wake-watcher.js';

/** One exchange is about this many keys at most, so that it never holds the server for long. */
const MAX_LINES = 200;
const script = /* @__PURE__ */ new LuaScript(SCRIPT);

/**
 * The conversation of one lock, semaphore or limiter with Redis. As with a queue, one exchange is on the way at a time,
 * and the calls that are made meanwhile travel together in the next.
 */
export class TurnSession {
  readonly settings: TurnSettings;
  readonly #handle = randomUUID();
  readonly #stem: string;
  /** What every exchange begins its arguments with. */
  readonly #header: string[];
  readonly #link: LastingConnection;
  readonly #watcher: WakeWatcher;
  // These three are replaced whenever they have emptied, for the reason that pending-calls.ts gives.
  #lines = new Map<string, Line>();
  /** The lines that have something for Redis. */
  #toSend = new Set<Line>();
  #waiters = new Map<string, Ticket>();
  /** The wait of `connect`, and later that of `close`. */
  #call: RedisCall | undefined;
  #tickets = 0;
  #closeTimer: NodeJS.Timeout | undefined;
  /** Makes the error for a call that comes too late. */
  #refusal: (() => Error) | undefined;
  #ended = false;

  constructor(topology: Topology, settings: TurnSettings) {
    const { keyPrefix = topology.keyPrefix, name, kind, lease, limit, perMs, listeners } = settings;
    this.settings = settings;
    this.#stem = `${stemOf(keyPrefix, name)}:${kind}`;
    const wakeStem = `${this.#stem}:wake:`;
    this.#header = [this.#handle, `${lease}`, `${limit}`, `${perMs}`, wakeStem];
    this.#link = new LastingConnection(topology, this.#stem, listeners, {
      send: () => this.#link.retry(() => this.#exchange()),
      onSent: () => this.#goOn(),
      onFatal: (error) => this.end(() => error),
    });
    this.#watcher = new WakeWatcher(topology, wakeStem + this.#handle, (news) => this.#onNews(news));
  }

  get outage(): RedisQueueError | undefined {
    return this.#link.outage;
  }

  get closed(): boolean {
    return this.#refusal !== undefined;
  }

  /** Makes a first exchange, which shows whether Redis can be used. */
  open(scope: Scope): Promise<unknown> {
    this.#call = new RedisCall(scope, { label: `${this.settings.type}.connect` }, this.#link);
    this.#link.schedule();
    return this.#call.begin(Infinity);
  }

  /** Puts a new ticket in the line of `key`. The caller must `begin` its call, and later `leave`. */
  join(scope: Scope, rules: CallRules<number>, key: string): Ticket {
    if (this.#refusal !== undefined) throw this.#refusal();
    const line = this.#lines.get(key) ?? new Line(key);
    const ticket = { id: `${this.#handle}:${++this.#tickets}`, line, call: new RedisCall(scope, rules, this.#link) };
    this.#lines.set(key, line);
    this.#waiters.set(ticket.id, ticket);
    line.waiters.set(ticket.id, ticket);
    line.toAsk.add(ticket.id);
    this.#send(line);
    return ticket;
  }

  /** Gives up a ticket's place or turn. With a `scope`, it gives a wait of a second at most for Redis to confirm that. */
  leave(ticket: Ticket, scope?: Scope): Promise<unknown> | undefined {
    const { id, sent } = ticket;
    const { key } = ticket.line;
    if (this.#ended) return undefined;
    // Through a long outage, tickets that gave up before Redis had heard of them would pile up.
    if (!sent) {
      this.#stopWaiting(ticket.line, id);
      if (ticket.line.empty) this.#forget(ticket.line);
      return undefined;
    }
    // The ticket's own line is gone if the ticket was the last in it, and has been revoked or let through a limiter.
    const line = this.#lines.get(key) ?? new Line(key);
    const rules = { label: `${this.settings.type}.hold`, committed: true, stores: true };
    const call = scope && this.outage === undefined ? new RedisCall<void>(scope, rules, this.#link) : undefined;
    this.#lines.set(key, line);
    this.#stopWaiting(line, id);
    line.holders.delete(id);
    line.toLeave.set(id, call);
    this.#send(line);
    // Without an answer the handle goes on trying, and at worst the lease runs out.
    return call?.begin(0).catch(() => {});
  }

  /** Takes their turn from the line's holders if their lease has run out by this process's clock. */
  checkLease(line: Line): void {
    if (realTime() < line.renewedAt + this.settings.lease) return;
    for (const ticket of line.holders.values()) this.#lose(ticket);
  }

  /** Refuses new calls, ends those in progress, and ends the session once their tickets are given up. */
  close(scope: Scope): Promise<unknown> {
    const error = () => closedHandle(this.settings.type);
    this.#call = new RedisCall(scope, { label: `${this.settings.type}.close` }, this.#link);
    this.#closeTimer = detached(() => setTimeout(() => this.end(error), CLOSE_TIMEOUT));
    this.#refuse(error);
    if (this.#lines.size === 0) this.end(error);
    return this.#call.begin(Infinity).catch(() => {});
  }

  /** Drops the connections at once, and ends every call with `error`. */
  end(error: () => Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#refuse(error);
    this.#call?.reject(error());
    for (const line of this.#lines.values()) {
      clearTimeout(line.timer);
      for (const call of line.toLeave.values()) call?.resolve();
    }
    clearTimeout(this.#closeTimer);
    this.#link.close();
    this.#watcher.close();
  }

  #refuse(error: () => Error): void {
    this.#refusal = error;
    for (const { call } of this.#waiters.values()) call.reject(error());
    for (const { holders } of this.#lines.values()) for (const ticket of holders.values()) revoke(ticket, error());
  }

  #lose(ticket: Ticket): void {
    const { type, name } = this.settings;
    const { key, holders } = ticket.line;
    holders.delete(ticket.id);
    revoke(ticket, leaseLost(`the ${type} ${show(name)}${key === '' ? '' : ` for the key ${show(key)}`}`));
  }

  #stopWaiting(line: Line, id: string): void {
    if (this.#waiters.delete(id) && this.#waiters.size === 0) this.#waiters = new Map();
    line.waiters.delete(id);
    line.toAsk.delete(id);
  }

  #send(line: Line): void {
    this.#toSend.add(line);
    this.#link.schedule();
  }

  async #exchange(): Promise<void> {
    const sentAt = realTime();
    const keys = [`${this.#stem}:token`];
    const args = [...this.#header];
    const exchanges: LineExchange[] = [];
    for (const line of this.#toSend) {
      if (exchanges.length === MAX_LINES) break;
      // A request that failed may have given a turn to a waiter that it did not name, so the next one names them all.
      const exchange = line.exchange(sentAt >= this.#renewalTime(line) || this.outage !== undefined);
      this.#toSend.delete(line);
      keys.push(`${this.#stem}:leases:${line.key}`, `${this.#stem}:line:${line.key}`);
      args.push(JSON.stringify(exchange.request));
      exchanges.push(exchange);
    }
    if (this.#toSend.size === 0) this.#toSend = new Set();
    try {
      const replies = (await script.run(this.#link.connection, keys, args)) as LineReply[];
      for (const [index, exchange] of exchanges.entries()) this.#apply(exchange, replies[index] as LineReply, sentAt);
    } catch (error) {
      for (const { line } of exchanges) this.#toSend.add(line);
      throw error;
    }
    if (this.closed) return;
    this.#call?.resolve();
    this.#call = undefined;
  }

  #apply({ line, request, renews }: LineExchange, [granted, lost, dueInMs]: LineReply, sentAt: number): void {
    const now = realTime();
    if (renews) line.renewedAt = sentAt;
    line.dueAt = dueInMs < 0 ? Infinity : now + dueInMs;
    for (const id of request.leave) {
      line.toLeave.get(id)?.resolve();
      line.toLeave.delete(id);
    }
    for (const id of lost) {
      const ticket = line.holders.get(`${id}`);
      if (ticket !== undefined) this.#lose(ticket);
    }
    // An answer that is older than a lease proves nothing. The renewal, which is overdue, asks again.
    if (now < line.renewedAt + this.settings.lease) {
      for (const [id, token] of granted) this.#grant(line.waiters.get(`${id}`), token);
      for (const id of request.ask) line.waiters.get(id)?.call.refuse();
    }
    if (dueInMs >= 0 && line.waiters.size > 0) this.#watcher.watch();
    this.#setTimer(line);
  }

  #grant(ticket: Ticket | undefined, token: number): void {
    if (ticket === undefined || ticket.call.over) return;
    this.#stopWaiting(ticket.line, ticket.id);
    if (this.settings.perMs === 0) ticket.line.holders.set(ticket.id, ticket);
    ticket.call.resolve(token);
  }

  #renewalTime(line: Line): number {
    return line.renewedAt + this.settings.lease / 3;
  }

  /** Sets the line's timer for its next request, or forgets a line that has no tickets. */
  #setTimer(line: Line): void {
    clearTimeout(line.timer);
    if (line.empty) this.#forget(line);
    else this.#wakeAt(line, Math.min(this.#renewalTime(line), line.waiters.size > 0 ? line.dueAt : Infinity));
  }

  #forget(line: Line): void {
    clearTimeout(line.timer);
    this.#toSend.delete(line);
    if (this.#lines.get(line.key) === line) this.#lines.delete(line.key);
    if (this.#lines.size === 0) this.#lines = new Map();
  }

  #wakeAt(line: Line, time: number): void {
    if (this.#ended) return;
    const onTimer = (): void => {
      // Node's timers can be early by a millisecond, and a request that is early would not renew.
      if (realTime() < time) {
        this.#wakeAt(line, time);
        return;
      }
      this.checkLease(line);
      this.#send(line);
      // If Redis does not answer, the holders have to stop when their lease ends.
      if (line.holders.size > 0) this.#wakeAt(line, line.renewedAt + this.settings.lease);
    };
    line.timer = setTimeout(onTimer, Math.min(Math.max(Math.ceil(time - realTime()), 0), LONGEST_BLOCK)).unref();
  }

  #goOn(): void {
    if (this.#refusal !== undefined && this.#lines.size === 0) this.end(this.#refusal);
    else if (this.#toSend.size > 0) this.#link.schedule();
  }

  #onNews(news: string[] | RedisQueueError): void {
    if (!Array.isArray(news) && news.code !== 'UNREACHABLE') this.end(() => news);
    if (this.#ended) return;
    // News may have been lost with a connection, so after a failure every waiter asks.
    for (const id of Array.isArray(news) ? news : this.#waiters.keys()) {
      const line = this.#waiters.get(id)?.line;
      line?.toAsk.add(id);
      if (line !== undefined) this.#send(line);
    }
    if (Array.isArray(news) && this.#waiters.size > 0) this.#watcher.watch();
  }
}

function revoke(ticket: Ticket, error: Error): void {
  ticket.revoked ??= error;
  ticket.onRevoked?.();
}
