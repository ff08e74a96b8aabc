// node side.js SIDE SIZE: prints the cost of one operation.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { deadline, interruptible, run, sleep, timeout } from '../../dist/node/index.mjs';
import { timeRuns } from '../harness/time-runs.js';

const [side, size] = [process.argv[2], Number(process.argv[3])];

const LIMITS = {
  deadline: () => deadline(60_000, () => sleep(0)),
  signal: () => deadline(60_000, (_signal) => sleep(0)),
  timeout: () => timeout(60_000, () => sleep(0)),
  race() {
    const signal = AbortSignal.timeout(60_000);
    return Promise.race([sleep(0), new Promise((_, reject) => signal.addEventListener('abort', reject))]);
  },
};

async function repeat(operation, count = size) {
  for (let turn = 0; turn < count; turn++) await operation();
}

async function heapUsed() {
  for (let round = 0; round < 3; round++) await sleep(10).then(() => globalThis.gc());
  return process.memoryUsage().heapUsed;
}

if (side in LIMITS) {
  console.log(await timeRuns(size, () => run(() => repeat(LIMITS[side]))));
} else if (side === 'heap') {
  // A tenth of them fire, and leave behind a promise that never settles.
  const mixed = () => Promise.allSettled([deadline(0, () => new Promise(() => {})), repeat(LIMITS.signal, 9)]);
  await repeat(mixed, 2000);
  const before = await heapUsed();
  await repeat(mixed, size / 10);
  console.log(Math.max((await heapUsed()) - before, 0) / size);
} else {
  const server = createServer((_, response) => response.end('ok'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const get = async () => (await fetch(url)).text();
  console.log(await timeRuns(size, () => run(() => repeat(side === 'fetch' ? get : () => interruptible(() => get())))));
  server.close();
}
