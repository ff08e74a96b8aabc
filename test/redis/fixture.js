import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { after, before, test } from 'node:test';
import { createTask, sleep, timeout } from 'asyncio-ts';
import { RedisQueue } from 'asyncio-ts/redis';
import { needs } from '../support/needs.js';
import { startRedis } from '../support/redis.js';
import { strictRun } from '../support/virtual.js';

export const needsRedis = needs('redis-server');
export const range = (length) => Array.from({ length }, (_, index) => index);

/** Waits for a condition that no event announces. */
export async function until(condition) {
  while (!(await condition())) await sleep(5);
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
export function redisTests() {
  let shared;
  let count = 0;
  before(async () => {
    if (!needsRedis.skip) shared = await startRedis();
  });
  after(() => shared?.stop());
  return (behaviour, body, settings) =>
    test(behaviour, needsRedis, async (t) => {
      const redis = settings ? await startRedis(settings) : shared;
      if (settings) t.after(() => redis.stop());
      const name = `queue-${count++}`;
      const open = (options) => RedisQueue.connect({ url: redis.url, name, ...options });
      const key = (part) => `asyncio:{${name}}:${part}`;
      await strictRun(() => timeout(process.env.LONG ? 540_000 : 120_000, () => body({ t, redis, name, open, key })));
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
