import { checkDuration, checkOptions, isThenable } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { cancellableGrpc, isGrpcClient } from './grpc.js';
import { cancellableMysql } from './mysql/client.js';
import { CancellablePgClient, isPgClient } from './pg/client.js';
import { cancellablePgPool, isPgPool } from './pg/pool.js';
import { CancelPolicy } from './sql/driver.js';
import { cancellableDispatcher, isDispatcher } from './undici.js';
import { isWrapper } from './wrap.js';

/** The options of {@link cancellable}. */
export interface CancellableOptions {
  /**
   * For SQL, how many milliseconds the server has to answer once a caller is cancelled. After that the connection is
   * closed, and the call ends. The default is 5000.
   */
  cancelTimeout?: number | undefined;
}

/**
 * Gives a client of the same type whose calls obey every cancellation, and show in the task tree. It takes a pool or
 * client of `pg`, a pool or connection of `mysql2`, a client of `@grpc/grpc-js`, or a dispatcher of undici.
 * A cancelled query is not sent, or is stopped on the server. The client that you pass in is not changed.
 * @throws {TypeError} for any other kind of client.
 * @example
 * ```ts
 * import { deadline } from 'asyncio-ts';
 * import { cancellable } from 'asyncio-ts/clients';
 * import pg from 'pg';
 *
 * const pool = cancellable(new pg.Pool());
 * // After 100 ms, PostgreSQL stops running the query.
 * await deadline(100, () => pool.query('select pg_sleep(60)')).catch((error) => console.log(error.name));
 * await pool.end();
 * ```
 */
export function cancellable<Client extends object>(client: Client, options: CancellableOptions = {}): Client {
  checkOptions('cancellable', options, '{ cancelTimeout: 5000 }');
  checkOptionNames('cancellable', options, ['cancelTimeout']);
  const { cancelTimeout = 5000 } = options;
  checkDuration('The cancelTimeout of cancellable', cancelTimeout);
  const wrapper = Object(client) === client ? wrapperOf(client, new CancelPolicy(cancelTimeout)) : undefined;
  if (wrapper !== undefined) return wrapper as Client;
  if (isThenable(client)) throw new TypeError('cancellable got a promise. Write cancellable(await connect()).');
  // Only the class is named, because a client's fields may hold its password.
  const kind =
    Object(client) === client ? `an instance of ${client.constructor?.name}` : `a value of type ${typeof client}`;
  throw new TypeError(
    `cancellable got ${kind}. It knows a pool or client of pg, a pool or connection of mysql2, a client of @grpc/grpc-js, ` +
      'and a dispatcher of undici. For a query builder, wrap the pool that you give it. ' +
      'For a client that takes a signal, write withSignal((signal) => client.call({ signal })).',
  );
}

function wrapperOf(client: object, policy: CancelPolicy): object | undefined {
  if (isWrapper(client)) return client;
  if (isPgPool(client)) return cancellablePgPool(client, policy);
  if (isPgClient(client)) {
    const adopted = CancellablePgClient.of(client, policy);
    if (client.release !== undefined) adopted.checkedOut();
    return adopted.wrapper;
  }
  if (isGrpcClient(client)) return cancellableGrpc(client);
  if (isDispatcher(client)) return cancellableDispatcher(client);
  return cancellableMysql(client, policy);
}
