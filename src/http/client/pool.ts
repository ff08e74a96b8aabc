// Keeps idle connections, and decides which requests may share one.
import http from 'node:http';
import https from 'node:https';
import type { RootScope } from '../../core/scope/root.js';

/** Just under the five seconds after which many servers, Node's among them, close an idle connection. */
const IDLE_TIMEOUT = 4000;
const AGENT_OPTIONS = { keepAlive: true, timeout: IDLE_TIMEOUT, noDelay: true, maxFreeSockets: 256 };

/** Requests share a connection only if they agree on `partition`, and on all that Node compares. */
export type PooledOptions = https.RequestOptions & { partition: string };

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

function partitioned(agent: http.Agent): http.Agent {
  const nameOf = agent.getName.bind(agent);
  agent.getName = (options) => nameOf(options) + (options as PooledOptions).partition;
  return agent;
}

const pools = new WeakMap<RootScope, ConnectionPool>();

/** The connections of one loop. Idle ones do not keep Node alive, and the end of `run` closes them all. */
export class ConnectionPool {
  readonly plain = partitioned(new http.Agent(AGENT_OPTIONS));
  readonly secure = partitioned(new https.Agent(AGENT_OPTIONS));

  private constructor(root: RootScope) {
    pools.set(root, this);
    root.finalizers.add(() => {
      pools.delete(root);
      this.plain.destroy();
      this.secure.destroy();
    });
  }

  static of(root: RootScope): ConnectionPool {
    return pools.get(root) ?? new ConnectionPool(root);
  }
}
