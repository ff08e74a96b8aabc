import { measure } from '../harness/measure.js';

const side = (name, turns) => (size) => measure(new URL('side.js', import.meta.url), name, size, turns);

const piece = (name, ours, peer, { turns = 1, target = 1 } = {}) => ({
  name,
  unit: 'ns',
  size: 10_000,
  sides: { 'asyncio-ts': side(ours, turns), ...(peer && { [peer]: side(peer, turns) }) },
  targets: peer && { [peer]: target },
});

export default [
  piece('a retry after one failure', 'retry', 'p-retry'),
  piece('a call through a rate limit', 'RateLimiter', 'p-throttle'),
  piece('a turn at a key that is free', 'KeyedLock', 'async-lock', { turns: 10_000 }),
  piece('a turn at one of 100 keys', 'KeyedLock', 'async-lock', { target: 0.8 }),
  piece('the same, with ten turns for each caller', 'KeyedLock', 'async-lock', { turns: 10, target: 0.8 }),
  piece('a turn at a read-write lock', 'ReadWriteLock'),
  piece('a publish or a read of a broadcast', 'Broadcast'),
];
