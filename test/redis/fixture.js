import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { after, test } from 'node:test';
import { createTask, sleep, timeout } from 'asyncio-ts';
import { RedisQueue } from 'asyncio-ts/redis';
import { needs } from '../support/needs.js';
import { startRedis } from '../support/redis.js';
import { until } from '../support/until.js';
import { strictRun } from '../support/virtual.js';

export const needsRedis = needs('redis-server');
export const range = (length) => Array.from({ length }, (_, index) => index);

/** Gives the code and message of each warning that the library raises during `work`. */
export async function warningsOf(work) {
  const warnings = [];
  const note = ({ code, message }) => code?.startsWith('ASYNCIO_') && warnings.push(`${code} ${message}`);
  process.on('warning', note);
  try {
    await work();
    await new Promise(setImmediate);
  } finally {
    process.off('warning', note);
  }
  return warnings;
}

/** Starts `call`, and returns once its request waits in `redis`. `resume` lets the server go on. */
export async function heldUp(redis, call) {
  await redis.cli('CLIENT', 'PAUSE', 60_000, 'WRITE');
  const result = call();
  await until(async () => (await redis.cli('INFO', 'clients')).includes('blocked_clients:1\r'));
  return { result, resume: () => redis.cli('CLIENT', 'UNPAUSE') };
}

/** Starts `work` as a task, and returns it once `queue` has told Redis all that it had to say. */
export async function started(queue, work) {
  const task = createTask(work);
  await sleep(0);
  await queue.qsize();
  return { task };
}

/**
 * Gives a `test` whose body runs in `run`, with a queue name of its own on a server that the file shares.
 * With `settings`, it has a server of its own too.
 */
export function redisTests(testOptions = {}) {
  const options = { ...needsRedis, ...testOptions };
  let shared;
  let count = 0;
  after(async () => (await shared)?.stop());
  return (behaviour, body, settings) =>
    test(behaviour, options, async (t) => {
      if (!settings) shared ??= startRedis();
      const redis = await (settings ? startRedis(settings) : shared);
      if (settings) t.after(() => redis.stop());
      const name = `queue-${count++}`;
      const open = (options) => RedisQueue.connect({ url: redis.url, name, ...options });
      const key = (part) => `asyncio:{${name}}:${part}`;
      /** Ends every lease now, as if its holder had crashed a while ago. */
      const lapseLeases = () => redis.cli('ZUNIONSTORE', key('leases'), 1, key('leases'), 'WEIGHTS', 0);
      await strictRun(() =>
        timeout(process.env.LONG ? 540_000 : 60_000, () => body({ t, redis, name, open, key, lapseLeases })),
      );
    });
}

/** A relay in front of `redis`. `mode` is 'pass', 'lose requests' or 'lose replies', and `lost` counts the chunks. */
export async function startRelay(t, redis) {
  const sockets = new Set();
  const relay = {
    mode: 'pass',
    lost: 0,
    /** Breaks every connection, and lets the next ones work. */
    cut() {
      for (const socket of sockets) socket.destroy();
      Object.assign(relay, { mode: 'pass', lost: 0 });
    },
  };
  function forward(from, to, lossy) {
    sockets.add(from);
    from.on('data', (chunk) => (relay.mode === lossy ? relay.lost++ : to.write(chunk)));
    from.on('error', () => {}).on('close', () => to.destroy());
  }
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: redis.port, host: '127.0.0.1', noDelay: true });
    forward(client, upstream, 'lose requests');
    forward(upstream, client, 'lose replies');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    relay.cut();
  });
  return Object.assign(relay, { url: `redis://127.0.0.1:${server.address().port}` });
}
