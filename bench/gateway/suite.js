import { setTimeout as sleep } from 'node:timers/promises';
import { EXAMPLE } from '../../test/support/gateway.js';
import { withGateway } from './rig.js';

const WARM_UP = 5;
const PROGRAMS = {
  'asyncio-ts': EXAMPLE,
  AbortSignals: new URL('signals.js', import.meta.url),
  Effect: new URL('effect.js', import.meta.url),
};

function measureOnce(program, seconds) {
  return withGateway(program, async ({ load, probe, open }) => {
    await load(WARM_UP);
    const { perSecond, p99 } = await load(seconds);
    const { resident } = await probe();
    for (let tries = 0; open() > 0; await sleep(50)) {
      if (++tries === 100) throw new Error(`${program} leaves its upstream requests open.`);
    }
    return { time: 1e6 / perSecond, p99, resident };
  });
}

/** One run gives all three figures, so the workloads share the run of each side and round. */
const runs = new Map();

function workload(name, unit, figure) {
  const sides = Object.entries(PROGRAMS).map(([side, program]) => {
    let round = 0;
    const measure = async (seconds) => {
      const key = `${side} ${round++}`;
      if (!runs.has(key)) runs.set(key, await measureOnce(program, seconds));
      return runs.get(key)[figure];
    };
    return [side, measure];
  });
  return {
    name,
    unit,
    size: 8,
    scales: false,
    sides: Object.fromEntries(sides),
    targets: { AbortSignals: 0.95, Effect: 1.05 },
  };
}

export default [
  workload('a gateway under wrk, a tenth of its clients leaving: time for each request', 'µs', 'time'),
  workload('a gateway under wrk: the 99th percentile', 'ms', 'p99'),
  workload('a gateway under wrk: resident memory', 'MiB', 'resident'),
];
