import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { ifLong } from '../../support/long.js';
import { needs } from '../../support/needs.js';

const model = fileURLToPath(new URL('protocol.pml', import.meta.url));

/** How many violations spin finds. A dead thread never ends, so the model checks the final states itself. */
async function violations(t, ...macros) {
  const cwd = mkdtempSync(join(tmpdir(), 'asyncio-ts-spin-'));
  t.after(() => rmSync(cwd, { recursive: true }));
  const command = async (...words) => (await promisify(execFile)(words[0], words.slice(1), { cwd })).stdout;
  await command('spin', ...macros.map((macro) => `-D${macro}`), '-a', model);
  await command('gcc', macros.includes('DEATHS=2') ? '-Og' : '-O0', '-DSAFETY', '-DNOREDUCE', '-o', 'pan', 'pan.c');
  const report = await command('./pan', '-E', '-m100000');
  assert.doesNotMatch(report, /too small|out of memory/);
  t.diagnostic(report.match(/\d+ states, stored/)[0]);
  return Number(report.match(/errors: (\d+)/)[1]);
}

ifLong(describe)(
  'over all interleavings of three threads',
  { ...needs('spin'), ...needs('gcc'), concurrency: 2 },
  () => {
    for (const locks of [1, 2]) {
      for (const producers of [1, 2]) {
        test(`the protocol with ${locks} locks holds with ${producers} of them putting, while two may die`, async (t) => {
          assert.equal(await violations(t, `LOCKS=${locks}`, `PRODUCERS=${producers}`, 'DEATHS=2'), 0);
        });
      }
    }
    for (const fault of ['WAKE_ONE', 'WAKE_LATE', 'SILENT_RECOVERY', 'STEAL']) {
      test(`the check notices the fault ${fault}`, async (t) => {
        assert.equal(await violations(t, 'LOCKS=2', 'PRODUCERS=1', 'DEATHS=1', `FAULT_${fault}`), 1);
      });
    }
  },
);
