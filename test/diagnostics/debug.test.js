import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTask, Lock, run, sleep, timeout } from 'asyncio-ts';
import { runProgram } from '../support/program.js';
import { collectReports, virtual } from '../support/virtual.js';

const debugging = (main) =>
  virtual(
    (loop) => {
      loop.slowCallbackDuration = Infinity;
      return main(loop);
    },
    { debug: true },
  );

test(
  'a task shows where it was created, and then where it waits',
  debugging(async () => {
    async function inner() {
      await sleep(9);
    }
    const creator = () =>
      createTask(async function outer() {
        await sleep(1);
        await inner();
      });
    const task = creator();
    assert.match(task.getStack()[0], /^creator .*debug\.test\.js/);
    await sleep(2);
    assert.match(task.getStack({ limit: 2 }).join('\n'), /^inner .*\nouter [^\n]*$/);
    let printed;
    task.printStack({ file: { write: (text) => (printed = text) } });
    assert.match(printed, /waits for sleep>\n {4}at inner/);
  }),
);

test(
  'with debug off, no stack is recorded',
  virtual(() => assert.deepEqual(createTask(() => {}).getStack(), []), { debug: false }),
);

test(
  'a CancelledError says who cancelled and from where',
  debugging(async () => {
    const victim = createTask(() => sleep(9).catch((error) => error));
    createTask(
      function culprit() {
        victim.cancel();
      },
      { name: 'watchdog' },
    );
    assert.match((await victim).stack, /by task watchdog\)\n {4}at culprit/);
    const impatient = () => timeout(5, () => sleep(9));
    const { cause } = await impatient().catch((error) => error);
    assert.equal(cause.cancelledBy, 'timeout(5)');
    assert.match(cause.stack, /at impatient/);
  }),
);

test(
  'a slow step or callback is reported',
  debugging(async (loop) => {
    const reports = collectReports();
    const hog = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
    loop.slowCallbackDuration = 25;
    loop.callSoon(hog);
    await createTask(() => sleep(1).then(hog), { name: 'slowpoke' });
    assert.match(reports.map(({ message }) => message).join('\n'), /callback hog took \d+ ms.*task slowpoke took/s);
  }),
);

test(
  'a cycle of locks is reported as it forms, while other tasks run, and a mere queue for a lock is not',
  debugging(async () => {
    const reports = collectReports();
    const locks = [new Lock(), new Lock(), new Lock()];
    for (const [index, lock] of locks.entries()) {
      createTask(() => lock.hold(() => sleep(index + 1).then(() => locks[(index + 1) % 3].acquire())), {
        name: `t${index}`,
      });
    }
    await sleep(2.5);
    assert.equal(reports.length, 0);
    await sleep(1);
    createTask(() => locks[0].acquire());
    await sleep(1);
    assert.equal(reports.length, 1);
    assert.match(
      reports[0].message,
      /cycle.*t2 waits for Lock held by t0.*t0 waits for Lock held by t1.*t1 waits for Lock held by t2/s,
    );
  }),
);

test('NODE_DEBUG turns it on, and a task collected while pending is reported', async () => {
  const { stderr, code } = await runProgram(
    `import { createTask, Event, run, sleep } from 'asyncio-ts';
    await run(async () => {
      createTask(() => new Event().wait(), { name: 'forgotten' });
      createTask(() => sleep(60_000), { name: 'sleeper' });
      for (let round = 0; round < 10; round++) { await sleep(5); gc(); }
    });`,
    { flags: ['--expose-gc'], env: { NODE_DEBUG: 'asyncio' } },
  );
  assert.equal(code, 0);
  assert.deepEqual(stderr.match(/pending task \w+ was collected/g), ['pending task forgotten was collected']);
});

test('branches of one task that share a lock are no cycle, but taking it twice is', async () => {
  await run(
    async () => {
      const [lock, reports] = [new Lock(), collectReports()];
      await Promise.all([1, 2].map(() => lock.hold(() => sleep(1))));
      assert.deepEqual(reports, []);
      await assert.rejects(lock.hold(() => lock.acquire({ timeout: 1 })));
      assert.match(reports[0].message, /cycle of locks/);
    },
    { debug: true },
  );
});
