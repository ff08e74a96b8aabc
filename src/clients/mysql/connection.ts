// A connection of `mysql2`. Only the parts that we use are typed, so that the package need not be installed.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { DriverConnection } from '../sql/driver.js';
import { isRead } from '../sql/text.js';
import type { Callback } from '../wrap.js';

/** What the driver makes of each call, and gives to the caller as an emitter of rows. */
export interface Command extends EventEmitter {
  sql?: string;
  onResult?: Callback | undefined;
  _connection?: unknown;
}

export interface CoreConnection extends EventEmitter {
  readonly constructor: ConnectionClass;
  readonly config: object;
  readonly stream: Duplex;
  readonly threadId: number;
  readonly serverStatus?: number;
  readonly _command?: Command | null;
  readonly _closing?: boolean;
  readonly _fatalError?: unknown;
  query(...args: unknown[]): Command;
  execute(...args: unknown[]): Command;
  resume(): void;
  end(callback?: unknown): void;
  destroy(): void;
  release?(): void;
}

interface ConnectionClass {
  new (options: { config: object }): CoreConnection;
  readonly prototype: object;
  createQuery(sql: unknown, values: unknown, callback: unknown, config: object): Command;
}

export const STRING_START = /['"#]|--|\/\*/;
const IN_TRANSACTION = 1;
const QUERY_INTERRUPTED = 1317;
/** MySQL reports a sort that was interrupted as this. */
const SORT_ABORTED = 1028;

function ignore(): void {}

function close(connection: CoreConnection): void {
  connection.on('error', ignore).destroy();
  connection.stream.destroy();
}

export class MysqlConnection implements DriverConnection {
  readonly stringStart = STRING_START;
  /** From the latest result that had one. Older releases of the driver do not keep it. */
  serverStatus = 0;
  readonly #core: CoreConnection;

  constructor(core: CoreConnection) {
    this.#core = core;
  }

  get closed(): boolean {
    const core = this.#core;
    return Boolean(core._closing || core._fatalError || core.stream.destroyed);
  }

  isIdle(): boolean {
    return !this.#core._command || this.closed;
  }

  onceProgress(listener: () => void): void {
    // The driver may be in the middle of emitting `end`, which a listener added now would miss.
    process.nextTick(() => (this.isIdle() ? listener() : this.#onceCommandEnds(listener)));
  }

  #onceCommandEnds(listener: () => void): void {
    const { _command: command, stream } = this.#core;
    const onEvent = (): void => {
      command?.off('end', onEvent);
      stream.off('close', onEvent);
      process.nextTick(listener);
    };
    command?.on('end', onEvent);
    stream.on('close', onEvent);
  }

  inTransaction(): boolean {
    return ((this.#core.serverStatus ?? this.serverStatus) & IN_TRANSACTION) !== 0;
  }

  /** The connection for KILL is made outside the pool, which may be full. */
  requestCancel(signal: AbortSignal): Promise<void> {
    const core = this.#core;
    return new Promise((resolve, reject) => {
      const Connection: ConnectionClass = core.release ? Object.getPrototypeOf(core.constructor) : core.constructor;
      const config = Object.create(Object.getPrototypeOf(core.config), Object.getOwnPropertyDescriptors(core.config));
      // A stream that was given as an object is the one that runs the query.
      if (typeof config.stream === 'object') config.stream = undefined;
      // A name may stand for several servers. TLS needs the name, to check the certificate.
      if (!config.ssl && !config.stream) config.host = Reflect.get(core.stream, 'remoteAddress') ?? config.host;
      const killer = new Connection({ config });
      let sent = false;
      const end = (error: unknown): void => {
        signal.removeEventListener('abort', end);
        // A request that was never sent can do no harm, and neither can one that the server has refused.
        if (sent && error && !Object(error).sqlState) reject(error);
        else resolve();
        if (error) close(killer);
        else killer.end();
      };
      signal.addEventListener('abort', end);
      killer.on('error', end).on('connect', () => {
        // On another server, the same thread id would be a stranger's query.
        const { remoteAddress: ours } = core.stream as { remoteAddress?: string };
        if (ours !== undefined && ours !== Reflect.get(killer.stream, 'remoteAddress')) return end(true);
        sent = true;
        killer.query(`KILL QUERY ${Number(core.threadId)}`, end);
      });
    });
  }

  /** When they are interrupted, functions such as SLEEP and GET_LOCK give a wrong value and no error. */
  wasInterrupted(error: unknown, text: string): boolean {
    if (error === null) return isRead(text);
    const { errno } = error as { errno?: unknown };
    return errno === QUERY_INTERRUPTED || errno === SORT_ABORTED;
  }

  emptyResult(): unknown {
    return [{ fieldCount: 0, affectedRows: 0, insertId: 0, info: '', serverStatus: 0, warningStatus: 0 }];
  }

  destroy(): void {
    close(this.#core);
  }
}
