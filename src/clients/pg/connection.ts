// A connection of `pg`. Only the parts that we use are typed, so that the package need not be installed.
import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { DriverConnection } from '../sql/driver.js';

/** The object with which a client speaks the protocol. */
interface Wire extends EventEmitter {
  readonly stream: Duplex & { readonly remoteAddress?: string | undefined };
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: unknown, secretKey: unknown): void;
}

export interface PgClient extends EventEmitter {
  readonly connection: Wire;
  readonly host: string;
  readonly port: number;
  readonly processID: unknown;
  readonly secretKey: unknown;
  readonly readyForQuery?: boolean;
  readonly _queryable: boolean;
  readonly _ending: boolean;
  readonly _queryQueue?: unknown[];
  query(...args: unknown[]): unknown;
  connect(callback?: unknown): Promise<unknown> | undefined;
  end(callback: () => void): void;
  release?(error?: unknown): void;
}

export const STRING_START = /'|\$(?!\d)|--|\/\*/;
const QUERY_CANCELED = '57014';

export class PgConnection implements DriverConnection {
  readonly stringStart = STRING_START;
  readonly #client: PgClient;
  readonly #makeStream: unknown;
  #status = 'I';

  /** @param makeStream the `stream` option of the client's pool, with which some hosted databases are reached */
  constructor(client: PgClient, makeStream: unknown) {
    this.#client = client;
    this.#makeStream = typeof makeStream === 'function' ? makeStream : undefined;
    // Ahead of the client's own listener, which ends the statement.
    client.connection.prependListener('readyForQuery', ({ status }: { status: string }) => {
      this.#status = status;
    });
  }

  isIdle(): boolean {
    const client = this.#client;
    if (client.readyForQuery === true && !client._queryQueue?.length) return true;
    return !client._queryable || client._ending || client.connection.stream.destroyed;
  }

  onceProgress(listener: () => void): void {
    const wire = this.#client.connection;
    const onEvent = (): void => {
      wire.off('readyForQuery', onEvent).off('end', onEvent);
      process.nextTick(listener);
    };
    wire.on('readyForQuery', onEvent).on('end', onEvent);
  }

  inTransaction(): boolean {
    return this.#status !== 'I';
  }

  /** The server sends no reply. It closes the new connection once it has signalled the process that runs the query. */
  requestCancel(signal: AbortSignal): Promise<void> {
    const { connection, host, port, processID, secretKey } = this.#client;
    const { ssl, sslNegotiation } = connection;
    return new Promise((resolve, reject) => {
      const Wire = connection.constructor as new (options: object) => Wire;
      const wire = new Wire({ ssl, sslNegotiation, stream: this.#makeStream });
      let sent = false;
      const send = (): void => {
        wire.cancel(processID, secretKey);
        sent = true;
      };
      const abort = (): void => void wire.stream.destroy();
      const end = (error?: NodeJS.ErrnoException): void => {
        signal.removeEventListener('abort', abort);
        abort();
        // Under TLS, the server closes without a goodbye. A request that was never sent can do no harm.
        if (sent && (signal.aborted || (error !== undefined && error.code !== 'ECONNRESET'))) reject(error);
        else resolve();
      };
      signal.addEventListener('abort', abort);
      wire.on('error', end).on('end', end).on('sslconnect', send);
      wire.on('connect', () => (ssl ? sslNegotiation === 'direct' || wire.requestSsl() : send()));
      if (host.startsWith('/')) wire.connect(`${host}/.s.PGSQL.${port}`);
      // A name may stand for several servers. TLS needs the name, to check the certificate.
      else wire.connect(port, ssl ? host : (connection.stream.remoteAddress ?? host));
    });
  }

  wasInterrupted(error: unknown): boolean {
    return (error as { code?: unknown } | null)?.code === QUERY_CANCELED;
  }

  emptyResult(): unknown {
    return { command: 'ROLLBACK', rowCount: null, oid: null, rows: [], fields: [] };
  }

  destroy(): void {
    this.#client.end(() => {});
    this.#client.connection.stream.destroy();
  }
}
