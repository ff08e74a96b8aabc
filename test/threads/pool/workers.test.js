import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gather } from 'asyncio-ts';
import { ProcessPoolExecutor, ThreadPoolExecutor } from 'asyncio-ts/threads';
import { ifSlow } from '../../support/long.js';
import { until } from '../../support/until.js';
import { counter, url } from '../jobs.js';

const outcome = async (future) => await future;

function poolOf(t, Type, options) {
  const pool = new Type({ maxWorkers: 1, ...options });
  t.after(() => pool.shutdown());
  return pool.module(url);
}

ifSlow(test)('a thread that is being stopped counts against maxWorkers', async (t) => {
  const [jobs, calls] = [poolOf(t, ThreadPoolExecutor), counter()];
  let [alive, most] = [0, 0];
  const count = (worker) => {
    most = Math.max(most, ++alive);
    worker.prependListener('exit', () => alive--);
  };
  process.on('worker', count);
  t.after(() => process.off('worker', count));
  for (let round = 1; round <= 3; round++) {
    const job = jobs.blockNatively(calls);
    await until(() => Atomics.load(calls, 0) === round);
    job.cancel();
  }
  assert.deepEqual([await jobs.add(1, 2), most], [3, 1]);
});

for (const Type of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  ifSlow(test)(`${Type.name}: each worker runs the initializer once, also one that replaces another`, async (t) => {
    const jobs = poolOf(t, Type, { initializer: [url, 'setUp', 'a', { b: 1 }], maxTasksPerChild: 2 });
    const argument = { n: 1 };
    const first = jobs.readSettings(argument);
    argument.n = 2;
    const expected = [['a', { b: 1 }], { n: 1 }];
    assert.deepEqual(await first, expected);
    const [one, two, again, three] = await gather([
      jobs.whoami(),
      jobs.whoami(),
      jobs.readSettings({ n: 1 }),
      jobs.whoami(),
    ]);
    assert.deepEqual([new Set([one, two, three]).size, again], [3, expected]);
  });

  ifSlow(test)(`${Type.name}: a failed initializer fails each job with its own code`, async (t) => {
    const jobs = poolOf(t, Type, { initializer: [url, 'raise', new RangeError('no model')] });
    for (const job of [jobs.add(1, 2), jobs.add(3, 4)]) {
      const error = await outcome(job).catch((caught) => caught);
      assert.deepEqual([error.code, error.cause.message], ['ASYNCIO_WORKER_INITIALIZER_FAILED', 'no model']);
    }
  });

  ifSlow(test)(`${Type.name}: the death of a worker has a code, and a job's own error has not`, async (t) => {
    const jobs = poolOf(t, Type);
    await assert.rejects(outcome(jobs.exit(3)), { code: 'ASYNCIO_WORKER_DIED', exitCode: 3 });
    if (Type === ThreadPoolExecutor) await assert.rejects(outcome(jobs.crashSoon()), { code: 'ASYNCIO_WORKER_DIED' });
    await assert.rejects(outcome(jobs.raise(new Error('own'))), (error) => error.code === undefined);
  });

  test(`${Type.name}: bad settings are refused at once`, () => {
    assert.throws(() => new Type({ initializer: () => {} }), /initializer: \[new URL/);
    assert.throws(() => new Type({ initializer: [url, 'setUp', () => {}] }), /arguments of setUp/);
    assert.throws(() => new Type({ maxTasksPerChild: 0 }), RangeError);
  });
}
