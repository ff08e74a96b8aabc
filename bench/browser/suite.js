// What the plugin's rewriting costs inside a task, in Chromium, which must be on the PATH.
import { measure } from '../harness/measure.js';

const side = (name, workload) => (size) => measure(new URL('side.js', import.meta.url), name, workload, size);

export default [
  ['an await in Chromium', 'await', { native: 0.5 }],
  ['a call of an async function that awaits, in Chromium', 'call', { native: 0.5 }],
  ['a then callback in Chromium', 'callback'],
  ['an item of an async generator in Chromium', 'generator'],
].map(([name, workload, targets]) => ({
  name,
  unit: 'ns',
  size: 2_000_000,
  scales: false,
  sides: { 'asyncio-ts': side('rewritten', workload), native: side('native', workload) },
  targets,
}));
