import { closedToPuts } from '../../queues/errors.js';
import { Deque } from '../../util/deque.js';
import type { RedisCommand } from '../connection/client.js';
import { RedisQueueError } from '../errors.js';
import { decodeItem } from '../items/index.js';
import type { Delivery, ExchangeReply, ExchangeRequest, QueueStatus, ReturnedItem } from '../protocol/exchange.js';
import type { RedisCall } from './call.js';
import { PendingCalls } from './pending-calls.js';

/** One exchange carries this much at most, so that it never holds the server for long. A larger item goes alone. */
const MAX_OPERATIONS = 1000;
const MAX_BYTES = 4 * 2 ** 20;

/** What a getter receives. An empty list says that the queue is shut down and empty. */
export type LeasedItems = { delivery: Delivery; item: unknown }[];

type ReturnReason = Omit<ReturnedItem, keyof Delivery>;

/** Something for Redis, with the call that waits for the answer. */
export type Operation =
  | { kind: 'put' | 'join' | 'delete'; call: RedisCall }
  | { kind: 'get'; call: RedisCall<LeasedItems> }
  | { kind: 'status' | 'stats'; call: RedisCall<QueueStatus> }
  | { kind: 'revive'; call: RedisCall<QueueStatus>; id: string }
  | { kind: 'maxDeliveries'; call: RedisCall; count: number }
  | { kind: 'done'; call?: RedisCall; delivery: Delivery; prefetch: boolean }
  | { kind: 'shutdown'; call: RedisCall; how: 'gentle' | 'immediate' }
  | { kind: 'command'; call: RedisCall<unknown>; command: RedisCommand }
  | { kind: 'back'; call?: undefined; delivery: Delivery; why: ReturnReason }
  | { kind: 'retract'; call?: undefined; id: string };

/** What goes to Redis in one exchange. */
export interface Batch {
  readonly request: ExchangeRequest;
  readonly puts: RedisCall[];
  /** The calls that any reply answers. */
  readonly answered: RedisCall[];
  readonly queries: RedisCall<QueueStatus>[];
  /** Plain commands, to be sent after the exchange. */
  readonly commands: { call: RedisCall<unknown>; command: RedisCommand }[];
}

/** Gathers the calls of one handle into batches, and hands each reply to those that it answers. It does no I/O. */
export class Batcher {
  /** Every item that is leased to the handle, as far as it knows. */
  readonly leased = new Set<Delivery>();
  readonly #operations = new Deque<Operation>();
  readonly #getters = new PendingCalls<LeasedItems>();
  /** The suspects among the leased items. */
  readonly #suspects = new Set<Delivery>();
  readonly #putters = new PendingCalls();
  readonly #joiners = new PendingCalls();
  /** Goes last of all, after the items that the exchange before it brought for getters who have left. */
  #leave: RedisCall | undefined;
  #round = 0;
  #status: QueueStatus | undefined;
  /** Items that came with no getter for them. The next batch gives them to its getters, or back to Redis. */
  #unclaimed: ExchangeReply['items'] = [];
  /** How many items are on their way back. */
  #returning = 0;

  post(operation: Operation): void {
    // Through a long outage, calls that have given up would pile up.
    while (this.#operations.peek()?.call?.over) this.#operations.shift();
    this.#operations.push(operation);
    if (operation.kind === 'back') this.#returning++;
  }

  /** Makes the handle's last exchange, once there is nothing else to send. */
  leave(call: RedisCall): void {
    this.#leave = call;
  }

  /** Whether any call waits for an item, for room or for the others to finish. */
  get waiting(): boolean {
    return this.#getters.size + this.#putters.size + this.#joiners.size > 0;
  }

  /** Whether any may still wait after the next exchange. A put on an unbounded queue never does. */
  get mayWait(): boolean {
    return this.#getters.size + this.#joiners.size > 0 || (this.#putters.size > 0 && this.#room() !== Infinity);
  }

  /** Whether only getters may wait, so that none does if they all get an item. */
  get onlyGettersMayWait(): boolean {
    return this.#joiners.size + this.#putters.size === 0;
  }

  /** Whether another exchange would achieve something now. */
  get busy(): boolean {
    const canGet = this.#getters.size > 0 && this.#available(this.#status as QueueStatus) > 0;
    const canPut = this.#putters.size > 0 && this.#room() > 0;
    return this.#operations.size > 0 || this.hasUnclaimed || canGet || canPut || this.#leave !== undefined;
  }

  get hasUnclaimed(): boolean {
    return this.#unclaimed.length > 0;
  }

  #room(): number {
    const status = this.#status;
    return status?.settings.maxsize ? status.settings.maxsize - status.ready - status.delayed : Infinity;
  }

  get takesSuspect(): boolean {
    return this.#suspects.size === 0 || this.#getters.insistent > 0;
  }

  #available({ ready, suspects }: QueueStatus): number {
    return this.takesSuspect ? ready : ready - suspects;
  }

  /** Takes the oldest operations, so that a `taskDone` or a `shutdown` never overtakes an earlier put. */
  collect(): Batch {
    const batch: Batch = {
      request: { round: ++this.#round, take: 0, prefetch: 0 },
      puts: [],
      answered: [],
      queries: [],
      commands: [],
    };
    // Leaving and deleting remove the receipt, without which a retry would store puts again. So they go alone.
    if (this.#leave !== undefined && this.#operations.size === 0 && !this.hasUnclaimed) {
      batch.request.leave = true;
      batch.answered.push(this.#leave);
      return batch;
    }
    const blocked = this.#putters.size;
    let bytes = 0;
    for (let count = 0; count < MAX_OPERATIONS && bytes < MAX_BYTES && this.#operations.size > 0; count++) {
      const { kind, call } = this.#operations.peek() as Operation;
      if (kind === 'delete' && count > 0) break;
      this.#add(batch, this.#operations.shift());
      bytes += call?.bytes?.length ?? 0;
      if (kind === 'delete') return batch;
      if (kind === 'shutdown') break;
    }
    for (const { delivery } of this.#deliver(this.#unclaimed.splice(0))) {
      this.#giveBack(batch.request, delivery, { unseen: true });
    }
    // Items that have found the queue full are not sent again until there is room for them.
    const most = blocked === 0 ? MAX_OPERATIONS : Math.min(this.#room(), MAX_OPERATIONS);
    bytes = 0;
    for (const call of this.#putters) {
      if (batch.puts.length >= most || bytes >= MAX_BYTES) break;
      call.inDoubt = true;
      bytes += (call.bytes as Buffer).length;
      batch.puts.push(call);
    }
    if (batch.puts.some((call) => call.delay > 0)) batch.request.delays = batch.puts.map((call) => call.delay);
    return batch;
  }

  /** Whether a batch has anything for Redis. It has not if unclaimed items served all its calls. */
  needsSending({ request, puts, answered, queries, commands }: Batch): boolean {
    const calls = puts.length + answered.length + queries.length + commands.length;
    const asks = this.#getters.size > 0 || this.#putters.hasNew || this.#joiners.hasNew;
    return calls > 0 || asks || (request.done ?? request.back ?? request.retract) !== undefined;
  }

  /** Whether the batch has only puts with no delay, none of which can have to wait, and the handle holds nothing. */
  onlyPuts({ request, puts, answered, queries }: Batch): boolean {
    const others = answered.length + queries.length + this.leased.size;
    const asksMore = (request.done ?? request.back ?? request.retract ?? request.delays) !== undefined;
    return puts.length > 0 && others === 0 && !asksMore && !this.mayWait;
  }

  /** Whether the batch only acknowledges items, and the handle has no other call but gets. */
  onlyAcknowledges({ request, puts, queries }: Batch): boolean {
    const other = request.back ?? request.retract ?? request.shutdown ?? request.newMaxDeliveries;
    return (
      request.done !== undefined && other === undefined && puts.length + queries.length === 0 && this.onlyGettersMayWait
    );
  }

  /** How many items to ask for. It is read anew for each attempt, since getters may leave meanwhile. */
  get wanted(): number {
    let wanted = 0;
    for (const { most } of this.#getters) {
      wanted += most;
      if (wanted >= MAX_OPERATIONS) return MAX_OPERATIONS;
    }
    return wanted;
  }

  #add({ request, answered, queries, commands }: Batch, operation: Operation): void {
    if (operation.call?.over) return;
    switch (operation.kind) {
      case 'put':
        this.#putters.add(operation.call);
        return;
      case 'get':
        this.#getters.add(operation.call);
        return;
      case 'join':
        this.#joiners.add(operation.call);
        return;
      case 'status':
        queries.push(operation.call);
        return;
      case 'stats':
        request.stats = true;
        queries.push(operation.call);
        return;
      case 'revive':
        request.revive ??= [];
        request.revive.push(operation.id);
        queries.push(operation.call);
        return;
      case 'maxDeliveries':
        request.newMaxDeliveries = operation.count;
        break;
      case 'command':
        commands.push(operation);
        return;
      case 'retract':
        request.retract ??= [];
        request.retract.push(operation.id);
        return;
      case 'back':
        this.#returning--;
        this.#giveBack(request, operation.delivery, operation.why);
        return;
      case 'done':
        this.#forget(operation.delivery);
        if (operation.prefetch) request.prefetch++;
        request.done ??= [];
        request.done.push(operation.delivery.id);
        break;
      case 'shutdown':
        request.shutdown = operation.how;
        break;
      case 'delete':
        request.delete = true;
    }
    if (operation.call !== undefined) answered.push(operation.call);
  }

  #giveBack(request: ExchangeRequest, delivery: Delivery, why: ReturnReason): void {
    this.#forget(delivery);
    request.back ??= [];
    request.back.push({ ...delivery, ...why });
  }

  #forget(delivery: Delivery): void {
    this.leased.delete(delivery);
    if (delivery.suspect) this.#suspects.delete(delivery);
  }

  /** Forgets the leases that are not among those that an audit found, and returns them. */
  keepOnly(held: string[]): Delivery[] {
    const found = new Set(held);
    // After a failover an item can come a second time with the same count, and then the later lease is the real one.
    const lost = [...this.leased].reverse().filter(({ id, deliveries }) => !found.delete(`${id} ${deliveries}`));
    for (const delivery of lost) this.#forget(delivery);
    return lost;
  }

  dispatchReply(batch: Batch, { status, items }: ExchangeReply): void {
    // A server that lost its last writes counts fewer.
    const drained = status.drains > (this.#status?.drains ?? 0);
    this.#status = status;
    for (const call of batch.answered) call.resolve();
    for (const call of batch.queries) call.resolve(status);
    this.answerPutters(batch, status);

    for (const { delivery } of items) {
      this.leased.add(delivery);
      if (delivery.suspect) this.#suspects.add(delivery);
    }
    this.#unclaimed.push(...this.#deliver(items));
    if (this.#available(status) === 0 && this.#returning === 0) {
      const isOver = status.shutDown && status.ready + status.delayed + status.paused === 0;
      if (isOver) for (const call of this.#getters) call.resolve([]);
      this.#getters.refuse();
    }

    // As with `Queue`, it is enough that the count reached 0 at some moment while a joiner waited.
    for (const call of this.#joiners) {
      if (status.lost && call.refused) call.reject(dataLost());
      else if (status.unfinished === 0 || (drained && call.refused)) call.resolve();
      else break;
    }
    this.#joiners.refuse();
  }

  answerPutters({ puts }: Batch, outcome: Pick<QueueStatus, 'added' | 'outOfMemory' | 'shutDown'>): void {
    const { added = [], outOfMemory, shutDown } = outcome;
    for (const [index, call] of puts.entries()) {
      const id = added[index];
      if (id && call.over) this.post({ kind: 'retract', id });
      else if (id) call.resolve();
      else if (outOfMemory) call.reject(noMemory());
      else if (shutDown) call.reject(closedToPuts());
      else call.clearDoubt();
    }
    if (shutDown) this.#putters.rejectAll(closedToPuts);
    else if (this.#room() <= 0) this.#putters.refuse();
  }

  /** Gives items to the getters in turn, and returns those that are left. */
  #deliver(items: ExchangeReply['items']): ExchangeReply['items'] {
    let next = 0;
    for (const getter of this.#getters) {
      const share: LeasedItems = [];
      while (share.length < getter.most && next < items.length) {
        const { delivery, bytes } = items[next++] as ExchangeReply['items'][number];
        try {
          share.push({ delivery, item: decodeItem(bytes) });
        } catch (error) {
          this.post({ kind: 'back', delivery, why: { undecodable: (error as Error).message } });
        }
      }
      if (share.length === 0) break;
      getter.resolve(share);
    }
    return items.slice(next);
  }

  /** Ends the calls that wait for an item or for the others, which a closing handle has no more use for. */
  rejectReaders(error: () => Error): void {
    this.#getters.rejectAll(error);
    this.#joiners.rejectAll(error);
  }

  /** Ends every call, including those of the `batch` that is on its way. */
  rejectAll(error: () => Error, batch: Batch | undefined): void {
    this.rejectReaders(error);
    this.#putters.rejectAll(error);
    for (const call of batch ? [...batch.answered, ...batch.queries] : []) call.reject(error());
    for (const { call } of batch?.commands ?? []) call.reject(error());
    while (this.#operations.size > 0) this.#operations.shift().call?.reject(error());
    this.#leave?.reject(error());
    this.leased.clear();
    this.#unclaimed = [];
  }
}

export function dataLost(): RedisQueueError {
  return new RedisQueueError(
    'DATA_LOST',
    "Redis has lost the queue's keys, and any items in them. The queue goes on empty. " +
      'Run Redis with appendonly yes and maxmemory-policy noeviction.',
  );
}

function noMemory(): RedisQueueError {
  const message =
    'Cannot put an item, because Redis has reached its maxmemory. Raise that, or give the queue a maxsize.';
  return new RedisQueueError('OUT_OF_MEMORY', message);
}
