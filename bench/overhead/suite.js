import { measure } from '../harness/measure.js';

const side =
  (...args) =>
  (size) =>
    measure(new URL('side.js', import.meta.url), ...args, size);

export default [
  {
    name: 'import the main entry point',
    unit: 'ms',
    size: 1,
    scales: false,
    sides: {
      'asyncio-ts': side('import', '../../dist/node/index.mjs'),
      Effect: side('import', 'effect'),
      Effection: side('import', 'effection'),
    },
    targets: { Effection: 1.5 },
  },
  ...[
    ['an await in other code, once the library is imported', 'imported'],
    ['an await in other code, once a task has run', 'used'],
    ['an await in other code, after a cancellation', 'cancelled'],
    ['an await in other code, while a deadline is open', 'beside a deadline'],
    ['the same, if that deadline has hangUp: false', 'beside a deadline with no hang-up'],
    ['an await under a deadline', 'inside a deadline'],
  ].map(([name, state]) => ({
    name,
    unit: 'ns',
    size: 2_000_000,
    scales: false,
    sides: { 'asyncio-ts': side('await', state), 'no library': side('await', 'absent') },
  })),
];
