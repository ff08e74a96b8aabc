import { measure } from '../harness/measure.js';

const side = (name) => (size) => measure(new URL('side.js', import.meta.url), name, size);
const RACE = 'AbortSignal.timeout';

const unfired = (name, ours, targets) => ({
  name,
  unit: 'ns',
  size: 20_000,
  scales: false,
  sides: { 'asyncio-ts': side(ours), 'our timeout': side('timeout'), [RACE]: side('race') },
  targets,
});

export default [
  unfired('a deadline that does not fire', 'deadline', { 'our timeout': 0.5, [RACE]: 1 }),
  unfired('the same, if fn takes the signal', 'signal', { 'our timeout': 0.5, [RACE]: 1 }),
  {
    name: 'a fetch in an interruptible',
    unit: 'ns',
    size: 1000,
    scales: false,
    sides: { 'asyncio-ts': side('interruptible'), 'a plain fetch': side('fetch') },
    targets: { 'a plain fetch': 0.95 },
  },
  {
    name: 'heap left by a finished deadline',
    unit: 'bytes',
    size: 100_000,
    scales: false,
    sides: { 'asyncio-ts': side('heap') },
  },
];
