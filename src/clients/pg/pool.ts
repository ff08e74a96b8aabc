import { CancelledError } from '../../core/errors.js';
import { checkOut, checkOutForQuery, type DriverPool } from '../sql/checkout.js';
import type { CancelPolicy } from '../sql/driver.js';
import { describeQuery } from '../sql/text.js';
import { type Callback, hasMethods, takeCallback, wrap } from '../wrap.js';
import { answer, CancellablePgClient, textOf, withoutCallback } from './client.js';
import { type PgClient, STRING_START } from './connection.js';

interface PgPool {
  readonly options: { readonly stream?: unknown };
  readonly Client: { readonly prototype: object };
  readonly idleCount: number;
  readonly _pendingQueue: unknown[];
  connect(callback: (error: unknown, client: PgClient) => void): void;
  query(...args: unknown[]): unknown;
}

/** A pool of the native bindings is none, since their clients cannot be reached from here. */
export function isPgPool(pool: unknown): pool is PgPool {
  const { _pendingQueue, Client } = pool as Partial<PgPool>;
  return (
    hasMethods(pool, 'query', 'connect') &&
    Array.isArray(_pendingQueue) &&
    hasMethods(Client?.prototype, 'getStartupConf')
  );
}

function ignore(): void {}

function driverPoolOf(pool: PgPool): DriverPool<PgClient> {
  return {
    request(callback) {
      const before = pool._pendingQueue.length;
      pool.connect(callback);
      const place = pool._pendingQueue[before];
      return () => {
        const index = pool._pendingQueue.indexOf(place);
        if (index >= 0) pool._pendingQueue.splice(index, 1);
      };
    },
    hasIdle: () => pool.idleCount > pool._pendingQueue.length,
    giveBack: (client) => client.release?.(),
  };
}

export function cancellablePgPool<P extends PgPool>(pool: P, policy: CancelPolicy): P {
  const driverPool = driverPoolOf(pool);
  const adopt = (client: PgClient): CancellablePgClient => CancellablePgClient.of(client, policy, pool.options.stream);

  async function query(config: unknown, values: unknown): Promise<unknown> {
    const raw = await checkOutForQuery(driverPool, () => describeQuery(textOf(config), STRING_START));
    // A client that is checked out has no listener, and a lost connection also fails the query.
    raw.on('error', ignore);
    const client = adopt(raw);
    const release = client.checkedOut();
    let failure: unknown;
    try {
      return await client.run(withoutCallback(config), values);
    } catch (error) {
      // As `pg` does, a connection is not trusted after a failure. A query that was never sent says nothing about it.
      if (!(error instanceof CancelledError)) failure = error;
      throw error;
    } finally {
      release(failure);
      client.afterLast(() => raw.off('error', ignore));
    }
  }

  function connect(callback?: Callback): Promise<PgClient> | undefined {
    const connected = checkOut(driverPool).then((raw) => {
      const client = adopt(raw);
      client.checkedOut();
      return client.wrapper;
    });
    if (callback === undefined) return connected;
    connected.then(
      (client) => callback(undefined, client, client.release),
      (error) => callback(error, undefined, ignore),
    );
    return undefined;
  }

  return wrap(pool, {
    connect,
    query(...args: unknown[]) {
      if (typeof args[0] === 'function') return pool.query(...args);
      const callback = takeCallback(args);
      return answer(query(args[0], args[1]), callback);
    },
  });
}
