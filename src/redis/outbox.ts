import { decode } from '../codec/index.js';
import { closedToPuts } from '../queues/errors.js';
import { Deque } from '../util/deque.js';
import type { Call } from './call.js';
import { RedisQueueError } from './errors.js';
import { Lane } from './lane.js';
import type { Delivery, Reply, Request, Return, Status } from './protocol.js';
import type { Command } from './server.js';

/** One exchange carries this much at most, so that it never holds the server for long. A larger item goes alone. */
const MAX_MESSAGES = 1000;
const MAX_BYTES = 4 * 2 ** 20;

/** What a getter receives. `null` says that the queue is shut down and empty. */
export type Got = { delivery: Delivery; item: unknown } | null;

/** Something for Redis, with the call that waits for the answer. */
export type Message =
  | { kind: 'put' | 'join' | 'delete'; call: Call }
  | { kind: 'get'; call: Call<Got> }
  | { kind: 'status'; call: Call<Status> }
  | { kind: 'done'; call: Call; delivery: Delivery }
  | { kind: 'shutdown'; call: Call; how: 'gentle' | 'immediate' }
  | { kind: 'command'; call: Call<unknown>; command: Command }
  | { kind: 'back'; call?: undefined; delivery: Delivery; why: Omit<Return, keyof Delivery> }
  | { kind: 'retract'; call?: undefined; id: string };

/** What goes to Redis in one exchange. */
export interface Batch {
  readonly request: Request;
  readonly puts: Call[];
  /** The calls that any reply answers. */
  readonly answered: Call[];
  readonly queries: Call<Status>[];
  /** Plain commands, to be sent after the exchange. */
  readonly commands: { call: Call<unknown>; command: Command }[];
}

/** Gathers the calls of one handle into batches, and shares each reply out among them. It does no I/O. */
export class Outbox {
  /** Every item that is leased to the handle, as far as it knows. */
  readonly leased = new Set<Delivery>();
  readonly #messages = new Deque<Message>();
  readonly #getters = new Lane<Got>();
  readonly #putters = new Lane();
  readonly #joiners = new Lane();
  /** Goes last of all, after the items that the exchange before it brought for getters who have left. */
  #leave: Call | undefined;
  #round = 0;
  #status: Status | undefined;
  /** How many items are on their way back. */
  #returning = 0;

  post(message: Message): void {
    // Through a long outage, calls that have given up would pile up.
    while (this.#messages.peek()?.call?.over) this.#messages.shift();
    this.#messages.push(message);
    if (message.kind === 'back') this.#returning++;
  }

  /** Makes the handle's last exchange, once there is nothing else to send. */
  leave(call: Call): void {
    this.#leave = call;
  }

  /** Whether any call waits for an item, for room or for the others to finish. */
  get waiting(): boolean {
    return this.#getters.size + this.#putters.size + this.#joiners.size > 0;
  }

  /** Whether another exchange would achieve something now. */
  get busy(): boolean {
    const canGet = this.#getters.size > 0 && (this.#status as Status).ready > 0;
    const canPut = this.#putters.size > 0 && this.#room() > 0;
    return this.#messages.size > 0 || canGet || canPut || this.#leave !== undefined;
  }

  #room(): number {
    const status = this.#status;
    return status?.maxsize ? status.maxsize - status.ready : Infinity;
  }

  /** Takes the oldest messages, so that a `taskDone` or a `shutdown` never overtakes an earlier put. */
  collect(): Batch {
    const batch: Batch = {
      request: { round: ++this.#round, take: 0 },
      puts: [],
      answered: [],
      queries: [],
      commands: [],
    };
    // Leaving and deleting remove the receipt, without which a retry would store puts again. So they go alone.
    if (this.#leave !== undefined && this.#messages.size === 0) {
      batch.request.leave = true;
      batch.answered.push(this.#leave);
      return batch;
    }
    const blocked = this.#putters.size;
    let bytes = 0;
    for (let count = 0; count < MAX_MESSAGES && bytes < MAX_BYTES && this.#messages.size > 0; count++) {
      const { kind, call } = this.#messages.peek() as Message;
      if (kind === 'delete' && count > 0) break;
      this.#add(batch, this.#messages.shift());
      bytes += call?.bytes?.length ?? 0;
      if (kind === 'delete') return batch;
      if (kind === 'shutdown') break;
    }
    // Items that have found the queue full are not sent again until there is room for them.
    const most = blocked === 0 ? MAX_MESSAGES : Math.min(this.#room(), MAX_MESSAGES);
    bytes = 0;
    for (let call = this.#putters.first; call && batch.puts.length < most && bytes < MAX_BYTES; call = call.next) {
      call.inDoubt = true;
      bytes += (call.bytes as Buffer).length;
      batch.puts.push(call);
    }
    return batch;
  }

  /** How many items to ask for. It is read anew for each attempt, since getters may leave meanwhile. */
  get wanted(): number {
    return Math.min(this.#getters.size, MAX_MESSAGES);
  }

  #add({ request, answered, queries, commands }: Batch, message: Message): void {
    if (message.call?.over) return;
    switch (message.kind) {
      case 'put':
        this.#putters.add(message.call, request.round);
        return;
      case 'get':
        this.#getters.add(message.call, request.round);
        return;
      case 'join':
        this.#joiners.add(message.call, request.round);
        return;
      case 'status':
        queries.push(message.call);
        return;
      case 'command':
        commands.push(message);
        return;
      case 'retract':
        request.retract ??= [];
        request.retract.push(message.id);
        return;
      case 'back':
        this.#returning--;
        this.leased.delete(message.delivery);
        request.back ??= [];
        request.back.push({ ...message.delivery, ...message.why });
        return;
      case 'done':
        this.leased.delete(message.delivery);
        request.done ??= [];
        request.done.push(message.delivery.id);
        break;
      case 'shutdown':
        request.shutdown = message.how;
        break;
      case 'delete':
        request.delete = true;
    }
    answered.push(message.call);
  }

  shareOut(batch: Batch, { status, items }: Reply): void {
    const { round } = batch.request;
    // A server that lost its last writes counts fewer.
    const drained = status.drains > (this.#status?.drains ?? 0);
    this.#status = status;
    for (const call of batch.answered) call.resolve();
    for (const call of batch.queries) call.resolve(status);
    this.#answerPutters(batch, status);

    for (const { delivery, bytes } of items) this.#deliver(delivery, bytes);
    if (status.ready === 0 && this.#returning === 0) {
      while (status.shutDown && this.#getters.first) this.#getters.first.resolve(null);
      this.#getters.refuse(round);
    }

    // As with `Queue`, it is enough that the count reached 0 at some moment while a joiner waited.
    for (let call = this.#joiners.first; call !== undefined; call = this.#joiners.first) {
      if (status.lost && call.round < round) call.reject(dataLost());
      else if (status.unfinished === 0 || (drained && call.round < round)) call.resolve();
      else break;
    }
    this.#joiners.refuse(round);
  }

  #answerPutters({ puts, request }: Batch, { added = [], outOfMemory, shutDown }: Status): void {
    for (const [index, call] of puts.entries()) {
      const id = added[index];
      if (id && call.over) this.post({ kind: 'retract', id });
      else if (id) call.resolve();
      else if (outOfMemory) call.reject(noMemory());
      else call.clearDoubt();
    }
    if (shutDown) this.#putters.rejectAll(closedToPuts);
    else if (this.#room() <= 0) this.#putters.refuse(request.round);
  }

  #deliver(delivery: Delivery, bytes: Buffer): void {
    this.leased.add(delivery);
    const getter = this.#getters.first;
    try {
      if (getter === undefined) this.post({ kind: 'back', delivery, why: { unseen: true } });
      else getter.resolve({ delivery, item: decode(bytes) });
    } catch (error) {
      this.post({ kind: 'back', delivery, why: { undecodable: (error as Error).message } });
    }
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
    while (this.#messages.size > 0) this.#messages.shift().call?.reject(error());
    this.#leave?.reject(error());
    this.leased.clear();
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
