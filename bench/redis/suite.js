import { startRedis } from '../../test/support/redis.js';
import { measure } from '../harness/measure.js';

let redis;

export async function setUp() {
  redis = await startRedis();
  return redis.stop;
}

/** Gives the sides that `program` measures. */
function sidesOf(program, names, concurrency, ...rest) {
  const side = (name) => (size) =>
    measure(new URL(program, import.meta.url), name, redis.port, concurrency, size, ...rest);
  return Object.fromEntries(Object.entries(names).map(([label, name]) => [label, side(name)]));
}

const items =
  (what, ours) =>
  ([concurrency, size]) => ({
    name: `${what}, ${concurrency} at a time`,
    unit: 'µs',
    size,
    sides: sidesOf('side.js', { 'asyncio-ts': ours, BullMQ: 'bullmq' }, concurrency),
    targets: { BullMQ: concurrency === 1 ? 1 : 2 },
  });

const turns = (name, ours, peer, concurrency, keys, size) => ({
  name,
  unit: 'µs',
  size,
  sides: sidesOf('turns.js', { 'asyncio-ts': ours, [peer]: peer }, concurrency, keys),
  targets: { [peer]: 1 },
});

const SIZES = [
  [1, 3000],
  [10, 10_000],
  [100, 20_000],
];

export default [
  ...SIZES.map(items('put and consume an item', 'consume')),
  ...SIZES.map(items('put, get and acknowledge an item', 'loops')),
  turns('a turn at a free lock, 1 at a time', 'lock', 'redis-semaphore', 1, 1, 5000),
  turns('a turn at a free lock, 100 keys at a time', 'lock', 'redis-semaphore', 100, 100, 20_000),
  turns('a turn at a lock that 10 tasks want', 'lock', 'redis-semaphore', 10, 1, 5000),
  turns('a turn at a rate limiter, 1 at a time', 'limiter', 'rate-limiter-flexible', 1, 1, 10_000),
  turns('a turn at a rate limiter, 100 at a time', 'limiter', 'rate-limiter-flexible', 100, 1, 50_000),
];
