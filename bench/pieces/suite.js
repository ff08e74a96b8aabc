import { measure } from '../harness/measure.js';

const side =
  (name, turns, share = 1) =>
  (size) =>
    measure(new URL('side.js', import.meta.url), name, size * share, turns);

const piece = (name, ours, peer, { share, turns = 1 } = {}) => ({
  name,
  unit: 'ns',
  size: 10_000,
  sides: { 'asyncio-ts': side(ours, turns), ...(peer && { [peer]: side(peer, turns, share) }) },
  targets: peer && { [peer]: 1 },
});

export default [
  piece('a retry after one failure', 'retry', 'p-retry'),
  // Bottleneck sets a timer for each step of each job, and is too slow to repeat at the full size.
  piece('a call through a rate limit', 'RateLimiter', 'bottleneck', { share: 0.05 }),
  piece('a turn at a key that is free', 'KeyedLock', 'async-lock', { turns: 10_000 }),
  piece('a turn at one of 100 keys', 'KeyedLock', 'async-lock'),
  piece('the same, with ten turns for each caller', 'KeyedLock', 'async-lock', { turns: 10 }),
  piece('a turn at a read-write lock', 'ReadWriteLock'),
  piece('a publish or a read of a broadcast', 'Broadcast'),
];
