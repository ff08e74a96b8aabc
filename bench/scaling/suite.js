import { measure } from '../harness/measure.js';

/** These have no peer. With --scale they show whether the cost stays flat from 100,000 to a million. */
export default Object.entries({
  items: 'put and get with all the items queued',
  priorities: 'the same in a priority queue',
  wake: 'wake one of many getters',
  withdraw: 'cancel one of many getters, in random order',
  timers: 'set and cancel one of many timers, in random order',
}).map(([workload, name]) => ({
  name,
  unit: 'ns',
  size: 100_000,
  sides: { 'asyncio-ts': (size) => measure(new URL('side.js', import.meta.url), workload, size) },
}));
