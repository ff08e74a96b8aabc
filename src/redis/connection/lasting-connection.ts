import { afterDrain, RESOLVED } from '../../core/scheduler/drain.js';
import type { Scheduler } from '../../core/scheduler/scheduler.js';
import { captureContext, currentRoot, detached } from '../../core/scope/context.js';
import { attempt } from '../../core/scope/nested.js';
import { setImmediate } from '../../host/node/timers.js';
import type { RedisQueueError } from '../errors.js';
import type { OutageListeners } from '../options.js';
import { KeepAlive } from './keep-alive.js';
import { PrimaryConnection } from './primary-connection.js';
import type { Topology } from './topology.js';

/** How many drains of the microtask queue a send waits for the ready tasks. After that it waits for the next turn. */
const MOST_DRAINS = 4;

/** What a handle does with its connection. */
export interface Sender {
  /** Sends all that the handle has to say now, and hands out the answer. */
  send(): Promise<void>;
  /** `send` has ended. The handle may `schedule` the next. */
  onSent(): void;
  /** `send` threw an error that another try would not cure. */
  onFatal(error: Error): void;
}

/**
 * The connection of one handle, be it a queue or a lock. It runs one `send` at a time, reconnects through an outage,
 * and tells the user when an outage begins and ends.
 */
export class LastingConnection {
  readonly connection: PrimaryConnection;
  readonly keepAlive = new KeepAlive();
  readonly #root = currentRoot();
  /** A batch serves many callers, so it is sent in the context of none. */
  readonly #context = detached(captureContext);
  readonly #listeners: OutageListeners;
  readonly #sender: Sender;
  #hasSucceeded = false;
  #inOutage = false;
  #sending = false;
  #holdsNode = false;
  #closed = false;

  /** `key` is any key of the handle, by which a cluster finds the node. */
  constructor(topology: Topology, key: string, listeners: OutageListeners, sender: Sender) {
    this.connection = new PrimaryConnection(topology, key);
    this.#listeners = listeners;
    this.#sender = sender;
  }

  /** Why Redis is out of reach, if it is. */
  get outage(): RedisQueueError | undefined {
    return this.#closed ? undefined : this.connection.failure;
  }

  /** Has `send` called soon, unless it is on its way already. */
  schedule(): void {
    if (this.#sending || this.#closed) return;
    this.#sending = true;
    this.#updateKeepAlive();
    this.#sendWhenQuiet(currentRoot().scheduler, MOST_DRAINS);
  }

  /** Repeats `request` over a new connection until it succeeds. A handle's first request gets no second chance. */
  async retry<T>(request: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        if (!this.connection.connected) await this.connection.connect();
        const result = await request();
        this.#hasSucceeded = true;
        this.#noteOutage();
        return result;
      } catch (error) {
        if (this.#closed || !this.#hasSucceeded || (error as RedisQueueError).code !== 'UNREACHABLE') throw error;
        this.#noteOutage();
      }
    }
  }

  close(): void {
    this.#closed = true;
    this.connection.close();
    this.keepAlive.close();
  }

  /** Lets every task that is ready add its call first. If they are done soon, that saves a turn of Node's loop. */
  #sendWhenQuiet(scheduler: Scheduler, drainsLeft: number): void {
    const look = (): void => {
      if (scheduler.stepping === undefined && scheduler.ready.size === 0) this.#context.runInAsyncScope(this.#send);
      else if (drainsLeft > 1) this.#sendWhenQuiet(scheduler, drainsLeft - 1);
      else this.#context.runInAsyncScope(() => setImmediate(this.#send));
    };
    RESOLVED.then(() => afterDrain(look));
  }

  readonly #send = async (): Promise<void> => {
    try {
      await this.#sender.send();
      this.#sending = false;
      if (!this.#closed) this.#sender.onSent();
      this.#updateKeepAlive();
    } catch (error) {
      this.#sender.onFatal(error as Error);
    }
  };

  #noteOutage(): void {
    const { outage } = this;
    if (this.#inOutage === (outage !== undefined) || this.#closed) return;
    this.#inOutage = !this.#inOutage;
    this.#updateKeepAlive();
    const { onOutage, onRecovery } = this.#listeners;
    attempt(() => (outage === undefined ? onRecovery?.() : onOutage?.(outage))).catch((exception) =>
      this.#root.scheduler.report({ message: `Unhandled error in ${outage ? 'onOutage' : 'onRecovery'}`, exception }),
    );
  }

  /** What no caller waits for, such as an item on its way back, holds Node up only while Redis can be reached. */
  #updateKeepAlive(): void {
    const holds = this.#sending && !this.#inOutage;
    if (holds === this.#holdsNode) return;
    this.#holdsNode = holds;
    if (holds) this.keepAlive.hold();
    else this.keepAlive.release();
  }
}

/** The state of a handle, as `inspect` prints it. */
export function describeState({ closed, outage }: { closed: boolean; outage: Error | undefined }): string {
  return closed ? 'closed' : outage === undefined ? 'open' : `reconnecting: ${outage.message}`;
}
