import { measure } from '../harness/measure.js';

const side =
  (file, ...args) =>
  (size) =>
    measure(new URL(file, import.meta.url), ...args, size);

function stream(name, items, target, reader = 'blocking') {
  return {
    name,
    unit: 'ns',
    size: 500_000,
    sides: { 'asyncio-ts': side('stream.js', reader, items), MessagePort: side('stream.js', 'port', items) },
    targets: { MessagePort: target },
  };
}

function roundTrip(name, ours, target) {
  return {
    name,
    unit: 'µs',
    size: 20_000,
    sides: { 'asyncio-ts': side('round-trip.js', ours), MessagePort: side('round-trip.js', 'port') },
    targets: { MessagePort: target },
  };
}

function pool(name, runtime, inFlight, size) {
  return {
    name,
    unit: 'µs',
    size,
    sides: {
      'asyncio-ts': side('pool.js', 'ours', runtime, inFlight),
      tinypool: side('pool.js', 'bare', runtime, inFlight),
    },
    // At most 10% dearer.
    targets: { tinypool: 0.91 },
  };
}

export default [
  stream('numbers from a thread, with getSync', 'number', 5),
  stream('numbers from a thread, with await get', 'number', 5, 'async'),
  stream('short strings from a thread, with getSync', 'string', 5),
  stream('short strings from a thread, with await get', 'string', 5, 'async'),
  stream('small objects from a thread, with getSync', 'object', 1.5),
  stream('small objects from a thread, with await get', 'object', 1.5, 'async'),
  roundTrip('a round trip to a thread, with getSync', 'blocking', 3),
  roundTrip('a round trip to a thread, with await get', 'async', undefined),
  pool('an empty job in a thread pool, one at a time', 'worker_threads', 1, 10_000),
  pool('an empty job in a thread pool, 100 at a time', 'worker_threads', 100, 30_000),
  pool('an empty job in a process pool, 100 at a time', 'child_process', 100, 10_000),
];
