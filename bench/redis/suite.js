import { startRedis } from '../../test/support/redis.js';
import { measure } from '../harness/measure.js';

let redis;

export async function setUp() {
  redis = await startRedis();
  return redis.stop;
}

function workload(concurrency, size) {
  const side = (name) => (size) => measure(new URL('side.js', import.meta.url), name, redis.port, concurrency, size);
  return {
    name: `put, get and acknowledge an item, ${concurrency} at a time`,
    unit: 'µs',
    size,
    sides: { 'asyncio-ts': side('ours'), BullMQ: side('bullmq') },
    targets: { BullMQ: 2 },
  };
}

export default [workload(1, 3000), workload(10, 10_000), workload(100, 20_000)];
