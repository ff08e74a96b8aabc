// The wrappers of the callback API of `mysql2`. Its promise API is a thin layer, which is put on top of these.
import { checkOut, checkOutForQuery, type DriverPool } from '../sql/checkout.js';
import type { CancelPolicy } from '../sql/driver.js';
import { Session } from '../sql/session.js';
import { describeQuery } from '../sql/text.js';
import { type Callback, hasMethods, isWrapper, type Method, onWrapper, takeCallback, wrap } from '../wrap.js';
import { type CommandPlan, runWithCallback, runWithEvents } from './commands.js';
import { type Command, type CoreConnection, MysqlConnection, STRING_START } from './connection.js';

interface CorePool {
  readonly _freeConnections: { readonly length: number };
  readonly _connectionQueue: {
    readonly length: number;
    get(index: number): unknown;
    removeOne(index: number): unknown;
  };
  getConnection(callback: (error: unknown, connection: CoreConnection) => void): void;
  query: Method;
  execute: Method;
}

const isCorePool = (value: unknown): value is CorePool =>
  hasMethods(value, 'getConnection', 'execute') && hasMethods((value as CorePool)._connectionQueue, 'removeOne');
const isCoreConnection = (value: unknown): value is CoreConnection =>
  hasMethods(value, 'addCommand', 'execute') && hasMethods(Object(value).constructor, 'createQuery');

function textOf(sql: unknown): string {
  return String(typeof sql === 'string' ? sql : (Object(sql).sql ?? ''));
}

const connections = new WeakMap<CoreConnection, CoreConnection>();

/** The wrapper is the same object at each checkout, since Kysely and others keep facts about it. */
function wrapConnection(core: CoreConnection, policy: CancelPolicy): CoreConnection {
  const known = connections.get(core);
  if (known !== undefined) return known;
  const connection = new MysqlConnection(core);
  const session = new Session(connection, policy);
  const newCommand = (sql: unknown, values?: unknown, callback?: unknown): Command =>
    core.constructor.createQuery(sql, values, callback, core.config);
  const run = (plan: CommandPlan, callback: Callback | undefined): Command => {
    if (callback === undefined) runWithEvents(session, connection, core, plan);
    else runWithCallback(session, connection, plan, callback);
    return plan.emitter;
  };
  /** For a method whose command cannot be made before it is sent. */
  const runMethod = (
    target: object,
    name: string,
    text: string,
    args: unknown[],
    callback = takeCallback(args),
  ): Command => {
    const send = (onResult: unknown): Command =>
      Reflect.get(target, name).call(target, ...args, ...(onResult ? [onResult] : []));
    return run({ text, emitter: newCommand(text), send }, callback);
  };
  const wrapPrepared = (prepared: object, text: string): object =>
    wrap(prepared, {
      execute: (...args: unknown[]) => runMethod(prepared, 'execute', text, args),
      close: () => session.afterLast(() => Reflect.get(prepared, 'close').call(prepared)),
    });

  const overrides: Record<string | symbol, unknown> = {
    ...onWrapper(core, ['beginTransaction', 'commit', 'rollback', 'promise', Symbol.dispose], () => wrapper),
    query(sql: unknown, values: unknown, callback: unknown) {
      // A pool passes the command that it has already given to its caller.
      const emitter = hasMethods(sql, 'start', 'emit') ? (sql as Command) : newCommand(sql, values, callback);
      const send = (onResult: Callback | undefined): Command => core.query(Object.assign(emitter, { onResult }));
      return run({ text: textOf(emitter), emitter, send }, emitter.onResult);
    },
    execute: (...args: unknown[]) => runMethod(core, 'execute', textOf(args[0]), args),
    prepare(sql: unknown, callback?: Callback) {
      const text = textOf(sql);
      return runMethod(core, 'prepare', `PREPARE ${text}`, [sql], (error, prepared) =>
        error ? callback?.(error) : callback?.(null, wrapPrepared(prepared as object, text)),
      );
    },
    // In a pool, this is an old way to release.
    end: (callback: unknown) =>
      session.afterLast(() => (core.release && !session.checkIn() ? retire(callback) : core.end(callback))),
  };
  const retire = (callback?: unknown): void => {
    core.destroy();
    if (typeof callback === 'function') callback();
  };
  // These must not overtake the statements that are waiting here.
  for (const name of ['ping', 'reset', 'changeUser'].filter((one) => hasMethods(core, one))) {
    overrides[name] = (...args: unknown[]) => session.afterLast(() => Reflect.get(core, name).apply(core, args));
  }
  if (core.release)
    overrides.release = () => session.afterLast(() => (session.checkIn() ? core.release?.() : retire()));
  const wrapper: CoreConnection = wrap(core, overrides);
  connections.set(core, wrapper);
  return wrapper;
}

function driverPoolOf(pool: CorePool): DriverPool<CoreConnection> {
  return {
    request(callback) {
      const line = pool._connectionQueue;
      const before = line.length;
      pool.getConnection(callback);
      const place = line.length > before ? line.get(before) : undefined;
      return () => {
        for (let index = 0; place !== undefined && index < line.length; index++) {
          if (line.get(index) === place) return void line.removeOne(index);
        }
      };
    },
    hasIdle: () => pool._freeConnections.length > 0,
    giveBack: (connection) => connection.release?.(),
  };
}

function wrapPool(pool: CorePool, policy: CancelPolicy): CorePool {
  const driverPool = driverPoolOf(pool);
  const answer = (connected: Promise<CoreConnection>, callback: Callback): void =>
    void connected.then((core) => callback(null, wrapConnection(core, policy)), callback);
  // The pool's own `query` and `execute` do the work. They run on this object, and so get their connection from us at once.
  let latestSql: unknown;
  const source = Object.assign(Object.create(pool), {
    getConnection(callback: Callback) {
      const text = textOf(latestSql);
      latestSql = undefined;
      answer(
        checkOutForQuery(driverPool, () => describeQuery(text, STRING_START)),
        callback,
      );
    },
  });
  const viaConnection =
    (name: 'query' | 'execute') =>
    (...args: unknown[]): unknown => {
      latestSql = args[0];
      return Reflect.apply(pool[name], source, args);
    };
  const wrapper: CorePool = wrap(pool, {
    ...onWrapper(pool, ['promise'], () => wrapper),
    getConnection: (callback: Callback) => answer(checkOut(driverPool), callback),
    releaseConnection: (connection: CoreConnection) => connection.release?.(),
    query: viaConnection('query'),
    execute: viaConnection('execute'),
  });
  return wrapper;
}

/** Gives undefined if `client` is nothing of `mysql2`. */
export function cancellableMysql(client: object, policy: CancelPolicy): object | undefined {
  if (isCorePool(client)) return wrapPool(client, policy);
  if (isCoreConnection(client)) return wrapConnection(client, policy);
  const { pool, connection, Promise: PromiseClass } = client as Record<string, unknown>;
  const core = pool ?? connection;
  if (typeof PromiseClass !== 'function' || !(isCorePool(core) || isCoreConnection(core))) return undefined;
  return isWrapper(core)
    ? client
    : Reflect.construct(client.constructor, [cancellableMysql(core, policy), PromiseClass]);
}
