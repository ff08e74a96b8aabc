// Keeps idle connections, and decides which requests may share one.
import http from 'node:http';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import type { RootScope } from '../../core/scope/root.js';

/** Just under the five seconds after which many servers, Node's among them, close an idle connection. */
const IDLE_TIMEOUT = 4000;
const AGENT_OPTIONS = { keepAlive: true, timeout: IDLE_TIMEOUT, noDelay: true, maxFreeSockets: 256 };

export interface PooledOptions extends https.RequestOptions {
  /** Requests share a connection only if they agree on this, and on all that Node compares. */
  partition: string;
  opening: Opening;
}

/** Receives a new connection at once. Node gives a request a tunnel only when the proxy and the server have answered. */
export interface Opening {
  socket?: Duplex | null | undefined;
}

/** The proxy variables that Node's own client obeys, as after `NODE_USE_ENV_PROXY=1`. */
function proxyEnvOf({ globalAgent }: typeof http | typeof https): object | undefined {
  return (globalAgent as { options?: { proxyEnv?: object } }).options?.proxyEnv;
}

const identities = new WeakMap<object, number>();
let lastIdentity = 0;

function identityOf(value: object): number {
  if (!identities.has(value)) identities.set(value, ++lastIdentity);
  return identities.get(value) as number;
}

/** Stands for the data in `value` that Node's comparison of TLS options, which is by text, cannot see. */
function hiddenIn(value: unknown): string {
  if (Array.isArray(value)) return value.map(hiddenIn).join('');
  if (Object(value) !== value || value instanceof Uint8Array) return '';
  return `#${identityOf(value as object)}`;
}

/** Keeps a connection that passed a lax `checkServerIdentity`, say, from serving a request with a strict one. */
export function partitionOf(tls: object): string {
  const parts = Object.entries(tls).map(([name, value]) => hiddenIn(value) && name + hiddenIn(value));
  return parts.join('');
}

/** A partition of its own, for a request that must have a new connection. */
export function freshPartition(): string {
  return `#${++lastIdentity}`;
}

function createAgent(Agent: typeof http.Agent, proxyEnv: object | undefined): http.Agent {
  const agent = new Agent({ ...AGENT_OPTIONS, ...(proxyEnv && { proxyEnv }) });
  const nameOf = agent.getName.bind(agent);
  const connect = agent.createConnection.bind(agent);
  agent.getName = (options) => nameOf(options) + (options as PooledOptions).partition;
  agent.createConnection = (options, callback) => {
    const { opening } = options as PooledOptions;
    // Node would also give a proxy only as long as an idle connection has.
    opening.socket = connect({ ...options, timeout: undefined }, callback);
    return opening.socket;
  };
  return agent;
}

const pools = new WeakMap<RootScope, ConnectionPool>();

/** The connections of one loop. Idle ones do not keep Node alive, and the end of `run` closes them all. */
export class ConnectionPool {
  // `setGlobalProxyFromEnv` replaces only the agent of a scheme that it has a proxy for, so the two can differ.
  readonly #plainProxy = proxyEnvOf(http);
  readonly #secureProxy = proxyEnvOf(https);
  readonly plain = createAgent(http.Agent, this.#plainProxy);
  readonly secure = createAgent(https.Agent, this.#secureProxy);

  private constructor(root: RootScope) {
    pools.set(root, this);
    root.finalizers.add(() => {
      pools.delete(root);
      this.plain.destroy();
      this.secure.destroy();
    });
  }

  static of(root: RootScope): ConnectionPool {
    const pool = pools.get(root);
    if (pool === undefined) return new ConnectionPool(root);
    return pool.#plainProxy === proxyEnvOf(http) && pool.#secureProxy === proxyEnvOf(https)
      ? pool
      : new ConnectionPool(root);
  }
}
