// The names of a queue's keys.
import { detached } from '../../core/scope/context.js';
import { suspend } from '../../core/wait/suspend.js';
import { show } from '../../util/check.js';
import { warnOnce } from '../../util/warn.js';
import { KeepAlive } from '../connection/keep-alive.js';
import { PrimaryConnection } from '../connection/primary-connection.js';
import type { Topology } from '../connection/topology.js';
import type { RedisQueueError } from '../errors.js';
import type { QueueSettings } from '../options.js';

/** What all the keys of a queue or lock begin with. The braces put them in one hash slot. */
export function stemOf(keyPrefix: string, name: string): string {
  return `${keyPrefix}asyncio:{${name.replace(/[%{}]/g, encodeURIComponent)}}`;
}

/** The keys of one queue, in the script's order. */
export function keysOf(keyPrefix: string, name: string, handle: string) {
  const stem = stemOf(keyPrefix, name);
  return {
    state: `${stem}:state`,
    items: `${stem}:items`,
    leases: `${stem}:leases`,
    signal: `${stem}:signal`,
    dead: `${stem}:dead`,
    delayed: `${stem}:delayed`,
    schedule: `${stem}:schedule`,
    errors: `${stem}:errors`,
    receipt: `${stem}:receipt:${handle}`,
  };
}

export type QueueKeys = ReturnType<typeof keysOf>;

/**
 * Decides what goes before the queue's keys. The releases of format 1 ignored the `keyPrefix` of a client, so a queue
 * that began in that format stays where it is. If cancelled, no connection is left open.
 */
export async function chooseKeyPrefix(topology: Topology, { name, keyPrefix, stored }: QueueSettings): Promise<string> {
  const wanted = topology.keyPrefix;
  if (keyPrefix !== undefined || wanted === '') return keyPrefix ?? '';
  const plain = await readState(topology, keysOf('', name, '').state);
  const prefixed = await readState(topology, keysOf(wanted, name, '').state);
  const isOld = plain.format === '1' || plain.upgraded;
  const stays = prefixed.format === undefined && (isOld || stored.format === 1);
  if (stays || isOld) {
    const [queue, prefix] = [show(name), show(wanted)];
    const message = stays
      ? `The queue ${queue} began in format 1, which ignores the client's keyPrefix ${prefix}, so apps with other ` +
        `prefixes share it. Empty and delete() it, or pass { keyPrefix: ${prefix} } to leave it behind.`
      : `The queue ${queue} exists under the client's keyPrefix ${prefix}, and also without it from an earlier ` +
        `release. Reach that one with { keyPrefix: '' }, or pass { keyPrefix: ${prefix} } if it is another app's.`;
    warnOnce('ASYNCIO_REDIS_UNPREFIXED', `${wanted} ${name}`, message);
  }
  return stays ? '' : wanted;
}

async function readState(topology: Topology, key: string): Promise<{ format?: string | undefined; upgraded: boolean }> {
  const connection = new PrimaryConnection(topology, key);
  const keepAlive = new KeepAlive();
  keepAlive.hold();
  const read = (resolve: (reply: unknown) => void, reject: (error: unknown) => void) =>
    void detached(() => connection.connect().then(() => connection.send(['HMGET', key, 'format', 'upgraded']))).then(
      resolve,
      reject,
    );
  try {
    const reply = await suspend(read, { label: 'RedisQueue.connect', outside: true });
    const [format, upgraded] = reply as (Buffer | null)[];
    return { format: format?.toString(), upgraded: upgraded !== null };
  } catch (error) {
    // A key that the user may not read, or that holds something else, is no queue of theirs.
    if (['AUTH', 'REFUSED'].includes((error as RedisQueueError).code)) return { upgraded: false };
    throw error;
  } finally {
    connection.close();
    keepAlive.close();
  }
}
