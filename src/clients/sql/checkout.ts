import { currentScope, detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';

/** The pool of a driver, whose connections are of type `C`. */
export interface DriverPool<C> {
  /** Asks for a connection, and gives a function that takes the request out of the pool's line if it is still there. */
  request(callback: (error: unknown, connection: C) => void): () => void;
  /** Whether a request made now would be served within this tick. */
  hasIdle(): boolean;
  /** Returns a connection that was never used. */
  giveBack(connection: C): void;
}

/** The options of the wait. The label is worked out only if somebody asks for it. */
class CheckoutOptions<C> {
  readonly outside = true;
  readonly #pool: DriverPool<C>;
  readonly #purpose: (() => string) | undefined;

  constructor(pool: DriverPool<C>, purpose: (() => string) | undefined) {
    this.#pool = pool;
    this.#purpose = purpose;
  }

  get label(): string {
    return `a connection from the pool${this.#purpose === undefined ? '' : ` for ${this.#purpose()}`}`;
  }

  giveBack(connection: C): void {
    this.#pool.giveBack(connection);
  }
}

/** Waits for a connection. If cancelled, the caller leaves the line, and a connection that was on its way goes back. */
export function checkOut<C>(pool: DriverPool<C>, purpose?: () => string): Promise<C> {
  return suspend<C>(
    // A new socket would otherwise keep this caller's scope for as long as it stays in the pool.
    (resolve, reject) =>
      detached(() => pool.request((error, connection) => (error ? reject(error) : resolve(connection)))),
    new CheckoutOptions(pool, purpose),
  );
}

/**
 * {@link checkOut} for one query. An idle connection needs no wait of its own.
 * A cancellation that comes in that tick stops the query instead.
 */
export function checkOutForQuery<C>(pool: DriverPool<C>, describeQuery: () => string): Promise<C> {
  if (!pool.hasIdle() || currentScope().pending() !== undefined) return checkOut(pool, describeQuery);
  return new Promise((resolve, reject) => {
    pool.request((error, connection) => (error ? reject(error) : resolve(connection)));
  });
}
