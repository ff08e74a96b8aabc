import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  createTask,
  ensureFuture,
  Future,
  gather,
  InvalidStateError,
  isFuture,
  run,
  shield,
  sleep,
  wait,
} from 'asyncio-ts';
import { failAfter } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { collectReports, virtual } from '../../support/virtual.js';

test(
  'a future settles once, and has no result before',
  virtual(async () => {
    const future = new Future();
    assert.throws(() => future.result(), InvalidStateError);
    assert.throws(() => future.exception(), InvalidStateError);
    future.setResult(1);
    assert.throws(() => future.setResult(2), InvalidStateError);
    assert.deepEqual([future.cancel(), future.exception(), await future], [false, null, 1]);
    assert.deepEqual([ensureFuture(future) === future, isFuture(Promise.resolve())], [true, false]);
    assert.throws(() => createTask(() => {}).setResult(1), InvalidStateError);
  }),
);

test(
  'removeDoneCallback removes every copy and counts them',
  virtual(async () => {
    const future = new Future();
    const log = [];
    const [kept, removed] = [() => log.push('kept'), () => log.push('removed')];
    for (const callback of [removed, kept, removed]) future.addDoneCallback(callback);
    assert.equal(future.removeDoneCallback(removed), 2);
    future.setResult();
    await sleep(0);
    assert.deepEqual(log, ['kept']);
  }),
);

for (const value of [undefined, null, 0, '', Number.NaN]) {
  test(
    `${value === '' ? 'an empty string' : value} can be a result or an error`,
    virtual(async () => {
      assert.equal(await createTask(() => value), value);
      const outcomes = await Promise.allSettled([
        createTask(() => Promise.reject(value)),
        gather([() => Promise.reject(value)]),
      ]);
      assert.deepEqual(outcomes, Array(2).fill({ status: 'rejected', reason: value }));
    }),
  );
}

test('a failure that nobody looks at is reported once at the end of its run, and one that is seen never', async () => {
  let reports;
  let lost;
  await run(async () => {
    reports = collectReports();
    lost = createTask(() => failAfter(0, new Error('lost')), { name: 'careless' });
    new Future().setException(undefined);
    const seenLate = createTask(() => failAfter(0));
    await wait([lost, seenLate]);
    seenLate.exception();
  });
  assert.deepEqual(
    reports.map(({ exception }) => exception?.message),
    [undefined, 'lost'],
  );
  assert.equal(reports[1].task, lost);
  assert.match(reports[1].message, /careless.*never retrieved/);
});

test('a shielded failure is reported if its waiter has left', async () => {
  let reports;
  await virtual(async () => {
    reports = collectReports();
    shield(() => failAfter(5)).cancel();
    await sleep(9);
  })();
  assert.equal(reports.length, 1);
});

test('it is reported when it is collected, or else when the process ends, and never as a rejection', async () => {
  const { code, stdout, stderr } = await runProgram(
    `import { createTask, getRunningLoop, sleep } from 'asyncio-ts';
    let count = 0;
    getRunningLoop().setExceptionHandler((_, { exception }) => console.log(++count, exception.message));
    createTask(() => { throw new Error('collected'); });
    globalThis.held = createTask(async () => { throw new Error('held'); });
    for (let round = 0; round < 50 && count === 0; round++) { await sleep(5); gc(); }
    console.log('end');`,
    { flags: ['--expose-gc'] },
  );
  assert.deepEqual([code, stdout, stderr], [0, '1 collected\nend\n2 held\n', '']);
});
