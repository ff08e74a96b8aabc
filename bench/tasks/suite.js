import { fileURLToPath } from 'node:url';
import { python } from '../../test/support/python.js';
import { measure, measureCommand } from '../harness/measure.js';

const FILES = {
  'asyncio-ts': 'ours',
  'no library': 'floor',
  Effect: 'effect',
  Effection: 'effection',
  'async-channel': 'small-packages',
  'async-mutex': 'small-packages',
  AbortController: 'small-packages',
};

function side(name, workload) {
  const here = (path) => new URL(path, import.meta.url);
  if (name === 'CPython') return (size) => measureCommand(python, [fileURLToPath(here('cpython.py')), workload, size]);
  // Effection is too slow to repeat at the full size.
  const share = name === 'Effection' ? 0.1 : 1;
  return (size) => measure(here('side.js'), FILES[name], workload, size * share);
}

/** Where `AsyncLocalStorage` rests on promise hooks, the only target is to be no slower than Effect. */
const hooked = Number(process.versions.node.split('.')[0]) < 24;

function timed(name, workload, peers) {
  const targets = { Effect: 3, ...peers, ...(python && { CPython: 5 }) };
  const sides = Object.fromEntries(['asyncio-ts', ...Object.keys(targets)].map((one) => [one, side(one, workload)]));
  return { name, unit: 'ns', size: 100_000, sides, targets: hooked ? { Effect: 1 } : targets };
}

function against(name, workload, peer, target) {
  const sides = { 'asyncio-ts': side('asyncio-ts', workload), [peer]: side(peer, workload) };
  return { name, unit: 'ns', size: 100_000, sides, targets: { [peer]: target } };
}

export default [
  timed('an item through a queue of 1', 'queue1', { 'async-channel': 1 }),
  timed('an item through a queue of 64', 'queue64', { 'async-channel': 1 }),
  timed('a turn at a lock that 100 tasks want', 'lock', {}),
  against('the same, if the holder only awaits', 'mutex', 'async-mutex', 1),
  timed('start and join a task', 'spawn', { Effect: 1.7, Effection: undefined, 'no library': undefined }),
  timed('start and cancel a sleeping task', 'cancel', { Effect: 2.5, AbortController: 5, Effection: undefined }),
  timed('a timeout that does not fire', 'timeout', {}),
  against('a deadline that does not fire', 'deadline', 'Effect', 3),
  {
    name: 'heap for a sleeping task',
    unit: 'bytes',
    size: 100_000,
    sides: Object.fromEntries(
      ['asyncio-ts', 'Effect', 'Effection', 'no library'].map((one) => [one, side(one, 'heap')]),
    ),
    targets: hooked ? {} : { Effect: 1.33 },
  },
];
