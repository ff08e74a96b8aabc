import { RedisQueueError } from './errors.js';
import type { RedisQueueOptions } from './options.js';

export type Command = (string | Buffer)[];

/** As much of a client or a cluster of `@redis/client` as we use. */
export interface Client {
  readonly masters?: ClusterNode[];
  readonly replicas?: ClusterNode[];
  readonly options?: { socket?: { host?: string; port?: number; path?: string } };
  duplicate(overrides: object): Client;
  connect(): Promise<unknown>;
  sendCommand(...args: unknown[]): Promise<unknown>;
  on(event: string, listener: (error: Error) => void): unknown;
  unref?(): void;
  destroy(): unknown;
}

interface ClusterNode {
  host: string;
  port: number;
  client?: Client;
}

/** Where a queue lives, and how to make a client for it. */
export interface Server {
  /** For messages. It holds no credentials. */
  readonly label: string;
  /** Makes a client that is not yet connected. `last` is the one that it replaces. */
  createClient(last: Client | undefined): Client;
  /** The server has said that it is part of a cluster. Returns whether that is news which changes the next client. */
  noteCluster(): boolean;
}

/** One shape of reply whatever the user's client speaks, and none of the features that need the other protocol. */
const PLAIN = { RESP: 2, maintNotifications: 'disabled', clientSideCache: undefined, emitInvalidate: false };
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
      'RedisQueue.connect cannot use this client. Pass what createClient or createCluster of @redis/client returns.',
    );
  }
  const { host = 'localhost', port = 6379, path } = client.options?.socket ?? {};
  return {
    label: client.masters ? 'the Redis cluster' : `Redis at ${path ?? `${host}:${port}`}`,
    createClient: () => client.duplicate(client.masters ? CLUSTER : PLAIN),
    noteCluster: () => false,
  };
}

async function at(address: string | URL): Promise<Server> {
  const { host, tls, port, credentials, database } = parse(address);
  const redis = await loadClient();
  const seed = { host: host.replace(/^\[|\]$/g, ''), port };
  let nodes: ClusterNode[] | undefined;
  return {
    label: `Redis at ${host}:${port}`,
    createClient(last) {
      if (nodes === undefined)
        return redis.createClient({ ...PLAIN, ...credentials, database, socket: { ...seed, tls } });
      // The node in the URL may be the one that failed.
      if (last?.masters?.length) nodes = [...last.masters, ...(last.replicas ?? [])];
      const rootNodes = [seed, ...nodes].map(({ host, port }) => ({ socket: { host, port } }));
      return redis.createCluster({ ...CLUSTER, rootNodes, defaults: { ...credentials, socket: { tls } } });
    },
    noteCluster() {
      const news = nodes === undefined;
      nodes ??= [];
      return news;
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
  try {
    return (await import('@redis/client')) as never;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    const message =
      'RedisQueue.connect needs the package @redis/client, which is missing. Run npm install @redis/client.';
    throw new RedisQueueError('MISSING_CLIENT', message, { cause });
  }
}
