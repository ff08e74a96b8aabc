// Turns the `url` or `client` of a `connect` into a way to reach the primary: alone, in a cluster or by Sentinel.
import type { RedisConnectOptions } from '../options.js';
import { type ClientSettings, type CreateClient, loadCreateClient, type RedisClient, settingsOf } from './client.js';
import { findInCluster } from './cluster.js';
import type { FindPrimary } from './search.js';
import { findBySentinel } from './sentinel.js';

/** Where a queue or lock lives. */
export interface Topology {
  /** For messages. It holds no credentials. */
  readonly label: string;
  /** What the user's client puts before its keys. */
  readonly keyPrefix: string;
  readonly createClient: CreateClient;
  readonly findPrimary: FindPrimary;
}

/** `action` is the caller, such as `RedisQueue.connect`. */
export async function readTopology(action: string, { url, client }: RedisConnectOptions): Promise<Topology> {
  if ((url === undefined) === (client === undefined)) {
    throw new TypeError(
      `${action} needs a url or a client but got ${url === undefined ? 'neither' : 'both'}. ` +
        "Pass one, such as { url: 'redis://localhost:6379' }.",
    );
  }
  return url === undefined ? ofClient(action, client as unknown as RedisClient) : ofUrl(action, url);
}

async function ofUrl(action: string, url: string | URL): Promise<Topology> {
  const { socket, ...login } = parseUrl(action, url);
  return {
    label: `Redis at ${new URL(url).hostname}:${socket.port}`,
    keyPrefix: '',
    createClient: await loadCreateClient(action),
    findPrimary: findInCluster({ rootNodes: [{ socket }], defaults: { ...login, socket: { tls: socket.tls } } }),
  };
}

async function ofClient(action: string, client: RedisClient): Promise<Topology> {
  // A Sentinel client of version 5 has no `duplicate`.
  if (typeof client?.duplicate !== 'function' || typeof client.destroy !== 'function') throw unusableClient(action);
  if (!('masters' in client || 'getMasterNode' in client)) {
    const { socket = {}, keyPrefix = '' } = client.options ?? {};
    return {
      label: `Redis at ${socket.path ?? `${socket.host ?? 'localhost'}:${socket.port ?? 6379}`}`,
      keyPrefix: `${keyPrefix}`,
      createClient: (settings) => client.duplicate(settings),
      findPrimary: (search) => search.dial({ socket }),
    };
  }
  const settings = settingsOf(client);
  const common = { keyPrefix: `${settings.keyPrefix ?? ''}`, createClient: await loadCreateClient(action) };
  if (settings.sentinelRootNodes !== undefined) {
    return {
      ...common,
      label: `the Redis primary ${settings.name}`,
      findPrimary: findBySentinel(settings, common.createClient),
    };
  }
  if (settings.rootNodes === undefined) throw unusableClient(action);
  // The client's own reading of a URL, with which the host is known before the connection is made.
  const spellOut = (node: ClientSettings): ClientSettings =>
    node.url === undefined ? node : { ...common.createClient({ ...node }).options, url: undefined };
  const rootNodes = settings.rootNodes.map(spellOut);
  const defaults = spellOut(settings.defaults ?? {});
  return { ...common, label: 'the Redis cluster', findPrimary: findInCluster({ ...settings, rootNodes, defaults }) };
}

function unusableClient(action: string): TypeError {
  return new TypeError(
    `${action} cannot use this client. ` +
      'Pass what createClient or createCluster of @redis/client 5 or 6 returns, or createSentinel of version 6.',
  );
}

function parseUrl(action: string, url: string | URL) {
  try {
    const { protocol, hostname, port, username, password, pathname, search, hash } = new URL(url);
    // An unescaped password spills into the other parts, and would then be printed as the host.
    if (/^rediss?:$/.test(protocol) && hostname !== '' && /^(\/\d*)?$/.test(pathname + search + hash)) {
      return {
        socket: { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 6379), tls: protocol === 'rediss:' },
        database: Number(pathname.slice(1)),
        username: decodeURIComponent(username) || undefined,
        password: decodeURIComponent(password) || undefined,
      };
    }
  } catch {
    // Node's error quotes the URL.
  }
  throw new TypeError(
    `${action} cannot read the url, which is not shown as it may hold a password. ` +
      'Write redis[s]://[[user]:password@]host[:port][/database], with the password through encodeURIComponent.',
  );
}
