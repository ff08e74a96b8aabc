// node bench/gateway/soak.js [SECONDS]
// Keeps the gateway example under the benchmark's load, for ten minutes by default, and says whether it stays flat.
import { setTimeout as sleep } from 'node:timers/promises';
import { EXAMPLE } from '../../test/support/gateway.js';
import { withGateway } from './rig.js';

const seconds = Number(process.argv[2] ?? 600);
if (!Number.isInteger(seconds) || seconds < 20) {
  console.error(`The duration needs a whole number of seconds from 20 but got "${process.argv[2]}".`);
  process.exit(2);
}
const warmUp = Math.min(60, seconds / 2);
const interval = Math.min(5, (seconds - warmUp) / 12);
/** The figures swing with the requests in flight, so each may grow by this share, and still count as flat. */
const TOLERANCE = { heap: 0.1, descriptors: 0.1, tasks: 0.25 };

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function verdict(flat, text) {
  console.log(`${flat ? 'flat   ' : 'GROWING'}  ${text}`);
  if (!flat) process.exitCode = 1;
}

await withGateway(EXAMPLE, async ({ load, probe, tasks, open }) => {
  const samples = [];
  async function sample() {
    const end = performance.now() + (seconds - interval) * 1000;
    for (await sleep(warmUp * 1000); performance.now() < end; await sleep(interval * 1000)) {
      samples.push({ tasks: await tasks(), ...(await probe()) });
    }
  }
  const [{ perSecond, left }] = await Promise.all([load(seconds), sample()]);
  console.log(`${Math.round(perSecond)} requests a second for ${seconds} s, and ${left} clients left.`);
  console.log(
    `Medians of the first and last third of ${samples.length} samples, taken after ${warmUp} s. The heap is in MiB.`,
  );
  const third = Math.ceil(samples.length / 3);
  for (const [name, tolerance] of Object.entries(TOLERANCE)) {
    const [early, late] = [samples.slice(0, third), samples.slice(-third)].map((some) =>
      median(some.map((one) => one[name])),
    );
    verdict(late <= early * (1 + tolerance), `${name}: ${+early.toFixed(1)}, then ${+late.toFixed(1)}`);
  }
  await sleep(1000);
  const alive = (await tasks()) - 1;
  verdict(alive === 0 && open() === 0, `after the load: ${alive} tasks beside main, ${open()} upstream requests`);
});
