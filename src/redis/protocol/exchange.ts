// One run of the script, as the handle sees it: what it sends, and what comes back.
import { LuaScript } from '../connection/lua-script.js';
import type { PrimaryConnection } from '../connection/primary-connection.js';
import type { StoredSettings } from '../options.js';
import type { QueueKeys } from './keys.js';
import { SCRIPT } from './script.js';

/** One lease of one item. */
export interface Delivery {
  readonly id: string;
  /** How often the item has been delivered, counting this time. */
  readonly deliveries: number;
  /** It may have caused a crash. */
  readonly suspect: boolean;
}

/** An item that goes back unfinished. */
export interface ReturnedItem extends Delivery {
  /** No `get` gave it to anyone, or `consume` was cancelled, so the delivery does not count. */
  readonly unseen?: true;
  /** Why it goes straight to the dead letters. */
  readonly undecodable?: string;
  /** What its handler threw. The item then pauses, even on a queue with no `retryDelay`. */
  readonly error?: string;
}

/** What a handle asks for in one exchange, besides its puts. */
export interface ExchangeRequest {
  /** Numbers the handle's exchanges. A retry has the same number and the same puts. */
  round: number;
  /** How many items to lease. */
  take: number;
  /** How many more to lease, for loops that are about to ask. */
  prefetch: number;
  /** Whether one of them may be a suspect. */
  takesSuspect?: boolean;
  /** The delay of each put, if any has one. */
  delays?: number[];
  /** Items to acknowledge. */
  done?: string[];
  back?: ReturnedItem[];
  /** Items whose `put` gave up before it heard that they were stored. */
  retract?: string[];
  /** Dead letters to put back into the queue. */
  revive?: string[];
  newMaxDeliveries?: number;
  /** Asks for `dead` and `oldestAge`. */
  stats?: true;
  shutdown?: 'gentle' | 'immediate';
  /** The handle is closing. */
  leave?: true;
  delete?: true;
}

/** What the handle says of itself in every exchange. */
export interface ExchangeHeader {
  handle: string;
  lease: number;
  /** Whether it holds items. */
  renew: boolean;
  /** Whether it may have to wait afterwards, and so needs `signal` and `nextDue`: always, or only if it gets too few items. */
  waiting: boolean | 'for items';
  /** All the items that it knows it holds. Any other that is leased to it goes back. */
  audit: string[] | undefined;
}

/** The queue as an exchange left it. */
export interface QueueStatus {
  settings: StoredSettings;
  /** Items that wait for a `get`. */
  ready: number;
  /** The suspects among those. */
  suspects: number;
  /** Items whose `put` had a delay that has yet to pass. */
  delayed: number;
  /** Items that sit out a pause between deliveries. */
  paused: number;
  /** All of the above, and the leased ones. */
  unfinished: number;
  /** How often `unfinished` has fallen to 0. */
  drains: number;
  /** Items leased to this handle. */
  leased: number;
  /** After an audit, those of its items that are still leased to the handle, each as its id and its deliveries. */
  held?: string[];
  /** The dead letters that stay where they are, because the queue is shut down. */
  notRevived?: string[];
  dead?: number;
  oldestAge?: number;
  shutDown: boolean;
  /** The ids of the puts that were stored, which are always the first ones. A withdrawn put has `false`. */
  added?: (string | false)[];
  outOfMemory?: boolean;
  /** Since the handle's last exchange the queue's keys have vanished, and were made anew. */
  lost?: boolean;
  deleted?: true;
  /** The last entry of the signal stream. */
  signal?: string;
  /** Milliseconds until the first lease, delay or pause ends. */
  nextDue?: number;
}

export interface ExchangeReply {
  status: QueueStatus;
  items: { delivery: Delivery; bytes: Buffer }[];
}

const script = /* @__PURE__ */ new LuaScript(SCRIPT);
/** To those who still have it open, a deleted queue is shut down and empty. */
const DELETED = { ready: 0, suspects: 0, delayed: 0, paused: 0, unfinished: 0, drains: 0, leased: 0, shutDown: true };

const fieldsOf = (part: object): string => JSON.stringify(part).slice(1, -1);

/** Runs the script once. `puts` are encoded items, and an empty one stands for a put that was withdrawn. */
export async function exchange(
  connection: PrimaryConnection,
  keys: QueueKeys,
  settings: StoredSettings,
  header: ExchangeHeader,
  request: ExchangeRequest,
  puts: Buffer[],
): Promise<ExchangeReply> {
  // Joining three objects' text is several times faster than copying their properties into one.
  const json = `{${[settings, header, request].map(fieldsOf).filter(Boolean).join()}}`;
  const parts = (await script.run(connection, Object.values(keys), [json, ...puts])) as Buffer[];
  const status = JSON.parse((parts[0] as Buffer).toString()) as QueueStatus;
  // The script repeats them only when they have changed.
  status.settings ??= settings;
  const items: ExchangeReply['items'] = [];
  for (let i = 1; i < parts.length; i += 2) {
    const [id, deliveries, owner] = (parts[i] as Buffer).toString().split(' ') as [string, string, string];
    items.push({
      delivery: { id, deliveries: Number(deliveries), suspect: owner === 'suspects' },
      bytes: parts[i + 1] as Buffer,
    });
  }
  return {
    status: status.deleted ? Object.assign(status, DELETED) : status,
    items,
  };
}
