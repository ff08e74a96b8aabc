// Runs the tests of streams and HTTP a second time, on the simulated network, to show that it behaves as the real one.
import { simulate } from 'asyncio-ts/testing';
import { strictRun } from './virtual.js';

let realOnly;

/**
 * Has each test of this file that goes through `runOnNetworks` run on both networks. The simulated half is skipped, and
 * says why, if the simulation refuses something that it uses, or if its name is a key of `exceptions`.
 */
export function alsoSimulated(exceptions = {}) {
  realOnly = exceptions;
}

async function runSimulated(t, main) {
  try {
    await simulate(() => main(t), { runs: 1 });
  } catch (error) {
    const refusal = /^.* cannot be simulated/.exec(error.cause?.message);
    if (refusal === null) throw error;
    t.skip(refusal[0]);
  }
}

/** Runs `main` as the body of the test `t`. It must report nothing. */
export async function runOnNetworks(t, main, options) {
  await strictRun(() => main(t), options);
  if (realOnly === undefined) return;
  await t.test('simulated', { skip: realOnly[t.name] ?? false }, (inner) => runSimulated(inner, main));
}
