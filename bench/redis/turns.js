// node turns.js SIDE PORT CONCURRENCY SIZE KEYS
// That many tasks pass through a lock or a rate limiter, spread over KEYS keys. The limit is never reached, since a
// limiter that holds its callers back costs what its limit says. Prints the microseconds for each turn.
import assert from 'node:assert/strict';

const [side, ...numbers] = process.argv.slice(2);
const [port, concurrency, size, keys] = numbers.map(Number);
const name = `bench-${process.pid}`;
const [LIMIT, PER_MS] = [1_000_000, 1000];

async function ours(type, options) {
  const { [type]: Type } = await import('../../dist/node/redis.mjs');
  const turns = await Type.connect({ url: `redis://127.0.0.1:${port}`, name, ...options });
  return { hold: (key, fn) => turns.hold(fn, { key }), close: () => turns.close() };
}

async function withIoredis(holdWith) {
  const { Redis } = await import('ioredis');
  const client = new Redis({ host: '127.0.0.1', port });
  await client.ping();
  return { hold: await holdWith(client), close: () => client.quit() };
}

const sides = {
  lock: () => ours('RedisLock'),
  limiter: () => ours('RedisRateLimiter', { limit: LIMIT, perMs: PER_MS }),
  'redis-semaphore': () =>
    withIoredis(async (client) => {
      const { Mutex } = await import('redis-semaphore');
      return async (key, fn) => {
        const mutex = new Mutex(client, `${name}:${key}`, { acquireTimeout: 600_000 });
        await mutex.acquire();
        try {
          await fn();
        } finally {
          await mutex.release();
        }
      };
    }),
  'rate-limiter-flexible': () =>
    withIoredis(async (storeClient) => {
      const { RateLimiterRedis } = await import('rate-limiter-flexible');
      const limiter = new RateLimiterRedis({ storeClient, keyPrefix: name, points: LIMIT, duration: PER_MS / 1000 });
      return (key, fn) => limiter.consume(key).then(fn);
    }),
};

const { hold, close } = await sides[side]();
let [begun, done] = [0, 0];
async function takeTurns(_, index) {
  while (begun++ < size) await hold(index % keys, async () => done++);
}
const start = performance.now();
await Promise.all(Array.from({ length: concurrency }, takeTurns));
const elapsed = performance.now() - start;
await close();
assert.equal(done, size);
console.log((elapsed * 1000) / size);
