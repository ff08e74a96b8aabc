import { isIP } from 'node:net';
import { RedisQueueError } from './errors.js';
import type { RedisQueueOptions } from './options.js';

export type Command = (string | Buffer)[];

/** As much of a client or a cluster of `@redis/client` as we use. */
export interface Client {
  /** Only a cluster has these. */
  readonly masters?: { client?: Client }[];
  readonly options?: { socket?: { host?: string; port?: number; path?: string } };
  duplicate(overrides: object): Client;
  connect(): Promise<unknown>;
  sendCommand(...args: unknown[]): Promise<unknown>;
  on(event: string, listener: (error: Error) => void): unknown;
  unref?(): void;
  destroy(): unknown;
}

/** The reply to CLUSTER SLOTS: for each range of slots, its bounds and then its nodes. */
export type Slots = [number, number, ...[host: Buffer | null, port: number][]][];

/** Where a queue lives, and how to make a client for it. */
export interface Server {
  /** For messages. It holds no credentials. */
  readonly label: string;
  /** Makes a client that is not yet connected. `signal` ends its sockets. */
  createClient(signal: AbortSignal): Client;
  /** Learns the nodes of a cluster, which the next client is then made for. A user's client knows its own. */
  noteNodes?(slots: Slots): void;
}

/**
 * One shape of reply whatever the user's client speaks, none of the features that need the other protocol, and no timer
 * that would keep Node alive.
 */
const PLAIN = {
  RESP: 2,
  maintNotifications: 'disabled',
  clientSideCache: undefined,
  emitInvalidate: false,
  pingInterval: undefined,
};
const CLUSTER = { ...PLAIN, minimizeConnections: true };

export async function findServer({ url, client }: RedisQueueOptions): Promise<Server> {
  if ((url === undefined) === (client === undefined)) {
    throw new TypeError(
      `RedisQueue.connect needs a url or a client but got ${url === undefined ? 'neither' : 'both'}. ` +
        "Pass one, such as { url: 'redis://localhost:6379' }.",
    );
  }
  return url === undefined ? copying(client as unknown as Client) : at(url);
}

function copying(client: Client): Server {
  if (typeof client?.duplicate !== 'function' || typeof client.destroy !== 'function' || 'getMasterNode' in client) {
    throw new TypeError(
      'RedisQueue.connect cannot use this client. ' +
        'Pass what createClient or createCluster of @redis/client 5 or 6 returns.',
    );
  }
  const socket = client.options?.socket ?? {};
  const { host = 'localhost', port = 6379, path } = socket;
  return {
    label: client.masters ? 'the Redis cluster' : `Redis at ${path ?? `${host}:${port}`}`,
    createClient: (signal) => client.duplicate(client.masters ? CLUSTER : { ...PLAIN, socket: { ...socket, signal } }),
  };
}

async function at(address: string | URL): Promise<Server> {
  const { host, tls, port, credentials, database } = parse(address);
  const redis = await loadClient();
  // Node sends no server name by itself, and hosts that share an address need it.
  const socketTo = (host: string, port: number) => ({ host, port, servername: isIP(host) ? undefined : host });
  const seed = socketTo(host.replace(/^\[|\]$/g, ''), port);
  // The node in the URL may be the one that fails, so the others are asked too.
  let nodes: (typeof seed)[] = [];
  return {
    label: `Redis at ${host}:${port}`,
    createClient(signal) {
      const socket = { tls, signal };
      if (nodes.length === 0) {
        return redis.createClient({ ...PLAIN, ...credentials, database, socket: { ...seed, ...socket } });
      }
      const rootNodes = [seed, ...nodes].map((node) => ({ socket: { ...node } }));
      return redis.createCluster({ ...CLUSTER, rootNodes, defaults: { ...credentials, socket } });
    },
    noteNodes(slots) {
      const all = slots.flatMap(([, , ...owners]) =>
        owners.map(([host, port]) => socketTo(`${host ?? ''}` || seed.host, port)),
      );
      const distinct = new Map(all.map((node) => [`${node.host}:${node.port}`, node]));
      // A lone node may give an address that only it can reach, as in a container.
      if (distinct.size > 1) nodes = [...distinct.values()];
    },
  };
}

function parse(address: string | URL) {
  try {
    const { protocol, hostname, port, username, password, pathname, search, hash } = new URL(address);
    // An unescaped password spills into the other parts, and would then be printed as the host.
    if (/^rediss?:$/.test(protocol) && hostname !== '' && /^(\/\d*)?$/.test(pathname + search + hash)) {
      return {
        host: hostname,
        port: Number(port || 6379),
        tls: protocol === 'rediss:',
        database: Number(pathname.slice(1)),
        credentials: {
          username: decodeURIComponent(username) || undefined,
          password: decodeURIComponent(password) || undefined,
        },
      };
    }
  } catch {
    // Node's error quotes the URL.
  }
  throw new TypeError(
    'RedisQueue.connect cannot read the url, which is not shown as it may hold a password. ' +
      'Write redis[s]://[[user]:password@]host[:port][/database], with the password through encodeURIComponent.',
  );
}

async function loadClient(): Promise<Record<'createClient' | 'createCluster', (options: object) => Client>> {
  const missing = (which: string, options?: ErrorOptions) => {
    const message = `RedisQueue.connect needs the package @redis/client, ${which}. Run npm install @redis/client@6.`;
    return new RedisQueueError('MISSING_CLIENT', message, options);
  };
  const redis = await import('@redis/client').catch((cause: NodeJS.ErrnoException) => {
    throw cause.code === 'ERR_MODULE_NOT_FOUND' ? missing('which is missing', { cause }) : cause;
  });
  // Version 1 comes with redis 4, and so may be there by chance.
  if (!('RESP_TYPES' in redis)) throw missing('in version 5 or 6, and found an older one');
  return redis as never;
}
