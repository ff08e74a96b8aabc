import { Buffer } from 'node:buffer';
import { detached } from '../../core/scope/context.js';
import { realTime } from '../../host/index.js';
import { clearTimeout, setTimeout } from '../../host/node/timers.js';
import { types } from '../../host/node/util.js';
import type { Job, OnRevoked } from '../../queues/job-source.js';
import { show } from '../../util/check.js';
import { leaseLost } from '../errors.js';
import type { Delivery } from '../protocol/exchange.js';
import type { Operation } from './batcher.js';
import { LONGEST_BLOCK } from './watcher.js';

/** How many characters of an error are stored, and how many of its causes. */
const MAX_ERROR_LENGTH = 4000;
const MAX_CAUSES = 3;

/** An item that a handler of `consume` works on. */
export interface RedisJob<T = unknown> extends Job<T> {
  readonly delivery: Delivery;
  /** Of the `consume` that took it. */
  readonly onRevoked: OnRevoked<T>;
}

/** What the jobs need of their handle. */
interface JobHolder {
  /** When the handle's lease ends at the earliest, by `realTime`, unless it is renewed. */
  readonly leaseEnd: number;
  post(operation: Operation): void;
}

/** The items that `consume` holds through one handle. It takes an item from its handler when the lease is lost. */
export class ConsumedJobs {
  readonly #jobs = new Map<Delivery, RedisJob>();
  readonly #holder: JobHolder;
  #leaseTimer: NodeJS.Timeout | undefined;

  constructor(holder: JobHolder) {
    this.#holder = holder;
  }

  add<T>(delivery: Delivery, item: T, onRevoked: OnRevoked<T>): RedisJob<T> {
    const job = { item, id: delivery.id, attempt: delivery.deliveries, delivery, onRevoked };
    this.#jobs.set(delivery, job as RedisJob);
    if (this.#leaseTimer === undefined) this.#watchLease();
    return job;
  }

  acknowledge({ delivery }: Pick<RedisJob, 'delivery'>): void {
    this.#jobs.delete(delivery);
    this.#holder.post({ kind: 'done', delivery, prefetch: false });
  }

  fail({ delivery }: Pick<RedisJob, 'delivery'>, error: unknown): void {
    this.#jobs.delete(delivery);
    this.#holder.post({ kind: 'back', delivery, why: { error: errorText(error) } });
  }

  giveBack({ delivery }: Pick<RedisJob, 'delivery'>): void {
    this.#jobs.delete(delivery);
    this.#holder.post({ kind: 'back', delivery, why: { unseen: true } });
  }

  /** The handle can no longer count on holding that item. */
  noteLost(delivery: Delivery): void {
    const job = this.#jobs.get(delivery);
    if (job === undefined) return;
    const error = leaseLost(`job ${job.id}`);
    // Should Redis still count the item as ours, this frees it.
    this.fail(job, error);
    job.onRevoked(job, error);
  }

  /** Cancels every handler and gives its item back, because the handle is closing. */
  revokeAll(): void {
    clearTimeout(this.#leaseTimer);
    for (const job of this.#jobs.values()) {
      this.giveBack(job);
      job.onRevoked(job);
    }
  }

  /** A handle that is cut off from Redis hears nothing of its loss, so it has to go by its own clock. */
  #watchLease(): void {
    const onTimer = (): void => {
      this.#leaseTimer = undefined;
      if (realTime() >= this.#holder.leaseEnd) for (const delivery of this.#jobs.keys()) this.noteLost(delivery);
      else if (this.#jobs.size > 0) this.#watchLease();
    };
    const ms = Math.min(Math.max(this.#holder.leaseEnd - realTime(), 0), LONGEST_BLOCK);
    this.#leaseTimer = detached(() => setTimeout(onTimer, ms).unref());
  }
}

/** The stack of an error, and the messages of its causes. Its other properties may hold secrets, and are left out. */
function errorText(error: unknown): string {
  const isError = (value: unknown): value is Error => types.isNativeError(value) || value instanceof Error;
  const summary = (value: unknown) => (isError(value) ? `${value.name}: ${value.message}` : show(value));
  let text = summary(error);
  if (isError(error)) {
    const frames = `${error.stack}`.indexOf('\n    at ');
    if (frames >= 0) text += `${error.stack}`.slice(frames);
  }
  for (let link = error, depth = 0; isError(link) && link.cause !== undefined && depth < MAX_CAUSES; depth++) {
    link = link.cause;
    text += `\nCaused by ${summary(link)}`;
  }
  // The JSON parser of Redis refuses a lone surrogate, and UTF-8 has none.
  return Buffer.from(text.slice(0, MAX_ERROR_LENGTH)).toString();
}
