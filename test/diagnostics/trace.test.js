import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createTask, Queue, recordTrace, sleep, timeout } from 'asyncio-ts';
import { explore, simulate } from 'asyncio-ts/testing';
import { ending } from '../support/outcomes.js';
import { scratchFolder } from '../support/sockets.js';
import { virtual } from '../support/virtual.js';

/** Each row's events, with times in milliseconds. */
function rowsOf({ traceEvents }) {
  const rows = traceEvents.filter(({ name }) => name === 'thread_name');
  const eventsOf = (row) => traceEvents.filter(({ tid, ph }) => tid === row.tid && ph !== 'M');
  const show = ({ name, ts, dur }) => `${(ts - 1) / 1000}${dur === undefined ? '' : `+${dur / 1000}`} ${name}`;
  return Object.fromEntries(rows.map((row) => [row.args.name, eventsOf(row).map(show)]));
}

test('a trace has a row for each task, with its waits and cancellations', (t) =>
  virtual(async () => {
    const early = createTask(() => sleep(99), { name: 'early' });
    await sleep(1);
    const trace = recordTrace();
    assert.throws(() => recordTrace(), /Stop that trace first/);
    await ending(createTask(() => timeout(5, () => Promise.all([new Queue().get(), sleep(2)])), { name: 'worker' }));
    trace.stop();
    await early;
    const file = join(scratchFolder(t), 'trace.json');
    await trace.write(file);
    assert.deepEqual(rowsOf(JSON.parse(readFileSync(file, 'utf8'))), {
      main: ['1+5 main: pending', '1+5 wait(task worker)'],
      early: ['1+5 early: pending', '1+5 sleep'],
      worker: [
        '1+5 worker: failed',
        '1+2 Queue.get and 1 more',
        '1+0 Queue.get',
        '3+3 Queue.get',
        '6 cancel timeout(5)',
      ],
    });
  })());

test(
  'a trace keeps only its last events',
  virtual(async () => {
    const trace = recordTrace({ maxEvents: 3 });
    for (let round = 0; round < 100; round++) await sleep(1);
    const json = trace.toJSON();
    assert.deepEqual(
      [rowsOf(json), json.metadata.dropped],
      [{ main: ['0+100 main: pending', '98+1 sleep', '99+1 sleep'] }, 97],
    );
  }),
);

for (const search of [explore, simulate]) {
  test(`a failed ${search.name} writes its trace, and one that passes writes none`, async (t) => {
    const trace = join(scratchFolder(t), 'failure.json');
    await search(() => sleep(5), { runs: 2, trace });
    assert.equal(existsSync(trace), false);
    await assert.rejects(
      search(() => createTask(() => sleep(5).then(assert.fail), { name: 'culprit' }), { trace }),
      { deterministic: true },
    );
    assert.deepEqual(rowsOf(JSON.parse(readFileSync(trace, 'utf8'))).culprit, ['0+5 culprit: failed', '0+5 sleep']);
    await assert.rejects(
      search(() => {}, { trace: true }),
      /Pass a path/,
    );
  });
}
