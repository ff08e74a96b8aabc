// Runs the tests of streams and HTTP a second time, on the simulated network, to show that it behaves as the real one.
import { simulate } from 'asyncio-ts/testing';
import { strictRun } from './virtual.js';

const REFUSAL = /^(A subprocess) cannot be simulated/;
let realOnly;

/** Has each test of this file that goes through `runOnNetworks` run on both networks, except those named. */
export function alsoSimulated({ except = [] } = {}) {
  realOnly = except;
}

/** A test that uses what the simulation lacks must be refused in so many words. */
async function runSimulated(t, main) {
  try {
    await simulate(() => main(t), { runs: 1 });
  } catch (error) {
    const refusal = REFUSAL.exec(error.cause?.message);
    if (refusal === null) throw error;
    t.diagnostic(`refused: ${refusal[0]}`);
  }
}

/** Runs `main` as the body of the test `t`. It must report nothing. */
export async function runOnNetworks(t, main, options) {
  await strictRun(() => main(t), options);
  if (realOnly === undefined || realOnly.includes(t.name)) return;
  await t.test('simulated', (inner) => runSimulated(inner, main));
}
