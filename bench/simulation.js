// How long a simulated hour takes: three hosts, each of which sends a line to both others every second.
import { connect, sleep, startServer } from '../dist/node/index.mjs';
import { simulate } from '../dist/node/testing.mjs';

const NAMES = ['a', 'b', 'c'];
const PORT = 7000;
let received = 0;

async function listen(reader) {
  while ((await reader.readline()).length > 0) received++;
}

async function beat(name) {
  await startServer(listen, { host: name, port: PORT });
  await sleep(100);
  const peers = [];
  for (const host of NAMES) if (host !== name) peers.push(await connect({ host, port: PORT }));
  for (; ; await sleep(1000)) for (const peer of peers) await peer.write('heartbeat\n');
}

async function hour(sim) {
  for (const name of NAMES) sim.host(name, () => beat(name));
  await sleep(3_600_000);
}

const start = performance.now();
await simulate(hour, { runs: 1 });
console.log(`${received} messages in ${Math.round(performance.now() - start)} ms`);
