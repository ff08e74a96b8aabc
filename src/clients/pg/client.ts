import { detached } from '../../core/scope/context.js';
import type { CancelPolicy } from '../sql/driver.js';
import { Session } from '../sql/session.js';
import { type Done, Statement } from '../sql/statement.js';
import { type Callback, hasMethods, takeCallback, wrap } from '../wrap.js';
import { type PgClient, PgConnection } from './connection.js';
import { submit } from './cursor.js';

export function isPgClient(client: unknown): client is PgClient {
  return hasMethods(client, 'query', 'connect') && hasMethods((client as PgClient).connection, 'cancel', 'requestSsl');
}

/** The text of a query, or else the name of its prepared statement. */
export function textOf(config: unknown): string {
  if (typeof config === 'string') return config;
  const { text, name } = Object(config);
  return String(text ?? name ?? '');
}

/** Gives `outcome` as `pg` does: to the callback if there is one, and otherwise as a promise. */
export function answer(outcome: Promise<unknown>, callback: Callback | undefined): Promise<unknown> | undefined {
  if (callback === undefined) return outcome;
  outcome.then((result) => callback(null, result), callback);
  return undefined;
}

const clients = new WeakMap<PgClient, CancellablePgClient>();

/** One client of `pg`, whether it stands alone or belongs to a pool. */
export class CancellablePgClient {
  /** What the user gets. It is the same object at each checkout, since Kysely and others keep facts about it. */
  readonly wrapper: PgClient;
  readonly #client: PgClient;
  readonly #connection: PgConnection;
  readonly #session: Session;
  readonly #overrides: Record<string, unknown>;

  private constructor(client: PgClient, policy: CancelPolicy, makeStream: unknown) {
    this.#client = client;
    this.#connection = new PgConnection(client, makeStream);
    this.#session = new Session(this.#connection, policy);
    this.#overrides = {
      query: (...args: unknown[]) => this.#query(args),
      connect: (callback: unknown) => detached(() => client.connect(callback))?.then(() => this.wrapper),
    };
    this.wrapper = wrap(client, this.#overrides);
  }

  static of(client: PgClient, policy: CancelPolicy, makeStream?: unknown): CancellablePgClient {
    let known = clients.get(client);
    if (known === undefined) {
      known = new CancellablePgClient(client, policy, makeStream);
      clients.set(client, known);
    }
    return known;
  }

  /** Call it when the client has come out of a pool. Gives the `release` of this checkout, which the wrapper also gets. */
  checkedOut(): (error?: unknown) => void {
    const session = this.#session;
    const releaseToPool = this.#client.release as (error?: unknown) => void;
    let [asked, released] = [false, false];
    const releaseNow = (error: unknown): void => {
      if (released) return;
      released = true;
      session.onDestroy = undefined;
      releaseToPool(error || (session.checkIn() ? undefined : true));
    };
    const release = (error?: unknown): void => {
      if (asked) throw new Error('Release called on client which has already been released to the pool.');
      asked = true;
      if (error) releaseNow(error);
      else session.afterLast(() => releaseNow(undefined));
    };
    session.onDestroy = () => releaseNow(true);
    this.#overrides.release = release;
    return release;
  }

  afterLast(action: () => void): void {
    this.#session.afterLast(action);
  }

  /** Runs a query that has one result. */
  run(config: unknown, values: unknown): Promise<unknown> {
    const send = (done: Done): void => {
      // `pg` may write a callback into the object that it is given, and a user's object may be used again.
      if (typeof config === 'string' || hasMethods(config, 'submit')) this.#client.query(config, values, done);
      else (this.#client.query(config, values) as Promise<unknown>).then((result) => done(null, result), done);
    };
    return Statement.run(this.#session, { text: textOf(config), send });
  }

  #query(args: unknown[]): unknown {
    const [config] = args;
    if (config === null || config === undefined) return this.#client.query(config);
    if (typeof config === 'string') {
      const callback = takeCallback(args);
      return answer(this.run(config, args[1]), callback);
    }
    if (hasMethods(config, 'submit')) return submit(this.#session, this.#connection, this.#client, args);
    const callback = takeCallback(args) ?? (config as { callback?: Callback }).callback;
    return answer(this.run(withoutCallback(config), args[1]), callback);
  }
}

export function withoutCallback(config: unknown): unknown {
  return Object(config).callback ? Object.create(config as object, { callback: { writable: true } }) : config;
}
