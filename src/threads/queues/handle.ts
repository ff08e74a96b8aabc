// Allocates a queue's shared memory, and opens it again from its handle in another thread.
import { types } from 'node:util';
import { checkCount, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import { FifoStore } from '../memory/fifo/fifo-store.js';
import { Pages } from '../memory/fifo/pages.js';
import { allocateGates, Gates } from '../memory/gates.js';
import { OrderedStore } from '../memory/ordered/ordered-store.js';
import { BY_PRIORITY, LIFO, type Order } from '../memory/ordered/orders.js';
import type { SharedStore } from '../memory/store.js';

declare const item: unique symbol;

/** Names a shared queue of `T` for another thread. It survives `workerData` and `postMessage`. */
export interface SharedQueueHandle<T = unknown> {
  readonly [item]?: T;
  /** The class of the queue. The other properties are private. */
  readonly kind: 'SharedQueue' | 'SharedLifoQueue' | 'SharedPriorityQueue' | 'SharedSimpleQueue';
}

/** The options of a new shared queue. */
export interface SharedQueueOptions {
  /** How much memory its items may take, up to 2 GiB. Beyond that it is full. The default is 256 MiB. */
  maxBytes?: number | undefined;
}

/** @internal */
export type Kind = SharedQueueHandle['kind'];

/** @internal */
export interface QueueMemory extends SharedQueueHandle<never> {
  readonly layout: typeof LAYOUT;
  readonly maxsize: number;
  readonly maxBytes: number;
  readonly items: SharedArrayBuffer;
  readonly signals: SharedArrayBuffer;
}

/** Threads may have loaded different releases. Change this with the layout, so that they refuse each other. */
const LAYOUT = 'asyncio-ts queue 1';
const ORDERS: Partial<Record<Kind, Order>> = { SharedLifoQueue: LIFO, SharedPriorityQueue: BY_PRIORITY };
const [FEWEST_BYTES, DEFAULT_BYTES, MOST_BYTES] = [64, 2 ** 28, 2 ** 31];

/** @internal */
export function createHandle(kind: Kind, maxsize: number, options: SharedQueueOptions): QueueMemory {
  checkCount('The maxsize of a queue', maxsize, -Infinity);
  checkOptions(`new ${kind}`, options, '{ maxBytes: 2 ** 20 }');
  checkOptionNames(`new ${kind}`, options, ['maxBytes'], { maxsize: 'Pass it first, as in new SharedQueue(100).' });
  const { maxBytes = DEFAULT_BYTES } = options;
  checkCount('The maxBytes of a queue', maxBytes, FEWEST_BYTES);
  if (maxBytes > MOST_BYTES) {
    throw new RangeError(`A shared queue cannot have a maxBytes of ${maxBytes}. Pass 2 ** 31 (2 GiB) or less.`);
  }
  const items = (kind in ORDERS ? OrderedStore : Pages).allocate(maxBytes);
  return Object.freeze({ kind, layout: LAYOUT, maxsize, maxBytes, items, signals: allocateGates() });
}

/** @internal */
export function isHandle(value: unknown): value is QueueMemory {
  const handle = value as Partial<QueueMemory> | null | undefined;
  return handle?.layout === LAYOUT && types.isSharedArrayBuffer(handle.items);
}

/**
 * Takes a handle, or a queue, or what is left of a queue after `postMessage`.
 * @internal
 */
export function checkHandle(type: Kind, value: unknown): QueueMemory {
  const handle = (value as { handle?: unknown } | null | undefined)?.handle ?? value;
  if (!isHandle(handle)) {
    throw new TypeError(
      `${type}.from needs the handle of a shared queue but got ${show(value)}. Send queue.handle by workerData or ` +
        `postMessage, to a thread with the same release of asyncio-ts, and call ${type}.from(handle) there.`,
    );
  }
  if (type === 'SharedQueue' || type === handle.kind) return handle;
  throw new TypeError(`${type}.from got the handle of a ${handle.kind}. Call ${handle.kind}.from(handle).`);
}

/** @internal */
export function openStore(handle: QueueMemory): SharedStore {
  const order = ORDERS[handle.kind];
  const common = [handle.items, new Gates(handle.signals), handle.maxsize > 0 ? handle.maxsize : Infinity] as const;
  return order === undefined ? new FifoStore(...common, handle.maxBytes) : new OrderedStore(...common, order);
}
