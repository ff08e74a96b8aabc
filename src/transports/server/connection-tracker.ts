import { cancellation } from '../../core/scope/cancellation.js';
import { DoneWatcher } from '../../core/task/future.js';
import type { Task } from '../../core/task/task.js';
import { append, type LinkedList, type ListNode, remove, toArray } from '../../util/linked-list.js';
import type { LoopContext } from '../base/loop-context.js';

/** One connection, as its server sees it. */
export interface TrackedConnection {
  /** The server has stopped accepting. A connection with no work in progress may end now. */
  retire?(): void;
  /** Sends what is buffered, then closes. */
  close(): void;
  /** Closes at once. */
  abort(): void;
}

interface Handler extends ListNode<Handler> {
  readonly task: Task<unknown>;
}

/** All that a server must see the end of: its connections, and the tasks that serve them. */
export class ConnectionTracker {
  readonly context: LoopContext;
  /** Whether the server has stopped accepting. */
  retired = false;
  readonly #connections = new Set<TrackedConnection>();
  /** Not a `Set`, whose discarded tables would carry short tasks into the old generation of the heap. */
  readonly #handlers: LinkedList<Handler> = { first: undefined, last: undefined };
  readonly #onEmpty: () => void;
  #aborted = false;

  constructor(context: LoopContext, onEmpty: () => void) {
    this.context = context;
    this.#onEmpty = onEmpty;
  }

  get empty(): boolean {
    return this.#connections.size === 0 && this.#handlers.first === undefined;
  }

  get size(): number {
    return this.#connections.size;
  }

  /** Counts `client` until `delete`, which must follow once it has closed. */
  add(client: TrackedConnection): void {
    this.#connections.add(client);
  }

  delete(client: TrackedConnection): void {
    if (this.#connections.delete(client) && this.empty) this.#onEmpty();
  }

  /** Counts `task` among the server's. Its outcome is left to `onDone`. */
  adopt<T>(task: Task<T>, onDone: (task: Task<T>) => void): Task<T> {
    const handler: Handler = { task, previous: undefined, next: undefined };
    append(this.#handlers, handler);
    new DoneWatcher(this.context.root, task, () => {
      onDone(task);
      remove(this.#handlers, handler);
      if (this.#aborted && this.#handlers.first === undefined) this.abortConnections();
      if (this.empty) this.#onEmpty();
    });
    if (this.#aborted) task.cancel();
    return task;
  }

  includes(task: Task<unknown> | null): boolean {
    return task !== null && toArray(this.#handlers).some((handler) => handler.task === task);
  }

  retire(): void {
    this.retired = true;
    for (const client of [...this.#connections]) client.retire?.();
  }

  closeConnections(): void {
    for (const client of [...this.#connections]) client.close();
  }

  abortConnections(): void {
    for (const client of [...this.#connections]) client.abort();
  }

  /** Cancels the tasks, once. The connections outlive them, so that their clean-up can still say goodbye. */
  abort(): void {
    if (this.#aborted) return;
    this.#aborted = true;
    const error = cancellation(this.context.root, 'The server is closing');
    for (const { task } of toArray(this.#handlers)) task.cancelWith(error);
    if (this.#handlers.first === undefined) this.abortConnections();
  }
}
