// Simulates the store under faults: first with a bug, which is found, and then mended.
//   node build/examples/replicated-store/main.js [RUNS]
import assert from 'node:assert/strict';
import { ExplorationError, type Simulation, simulate } from 'asyncio-ts/testing';
import { add, Disk, startReplica } from './store.js';

const PORT = 7000;
const DEPOSITS = 3;
const at = (host: string) => ({ host, port: PORT });

async function deposits(sim: Simulation, deduplicate: boolean): Promise<void> {
  const disks = { primary: new Disk(), backup: new Disk() };
  const listen = at('0.0.0.0');
  sim.host('backup', () => startReplica({ listen, deduplicate, disk: disks.backup }));
  sim.host('primary', () => startReplica({ listen, deduplicate, disk: disks.primary, backups: [at('backup')] }));

  await sim.withFaults(async () => {
    for (let id = 1; id <= DEPOSITS; id++) await add(at('primary'), { id: `${id}`, key: 'balance', amount: 10 });
  });

  for (const [name, disk] of Object.entries(disks)) {
    const balance = disk.counters.get('balance');
    assert.ok(balance === 10 * DEPOSITS, `the ${name} has ${balance} after ${DEPOSITS} deposits of 10`);
  }
}

const runs = Number(process.argv[2] ?? 1000);

for (const deduplicate of [false, true]) {
  console.log(deduplicate ? '\nWith additions recognised by their id:' : 'With every attempt applied:');
  try {
    await simulate((sim) => deposits(sim, deduplicate), { runs });
    console.log(`All ${runs} runs passed.`);
  } catch (error) {
    if (!(error instanceof ExplorationError)) throw error;
    console.log(error.message);
  }
}
