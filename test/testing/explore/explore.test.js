import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Barrier, Condition, createTask, gather, Lock, Queue, Semaphore, select, sleep, wait } from 'asyncio-ts';
import { ExplorationError, explore } from 'asyncio-ts/testing';
import { ifSlow } from '../../support/long.js';
import { startNode } from '../../support/program.js';
import { BUGS } from './classic-bugs.js';

const failureOf = (exploring) =>
  exploring.then(
    () => assert.fail('explore found nothing'),
    (error) => (error instanceof ExplorationError ? error : Promise.reject(error)),
  );

const manual = readFileSync(new URL('../../../docs/testing.md', import.meta.url), 'utf8');

for (const [name, program] of Object.entries(BUGS)) {
  ifSlow(test)(
    `${name}: hidden by default, found in the runs that the manual gives, replayed, and absent from its twin`,
    async () => {
      const buggy = () => program(false);
      const found = await failureOf(explore(buggy));
      const alone = [];
      for (const strategy of ['random', 'pct']) {
        alone.push(
          await explore(buggy, { strategy }).then(
            () => 'not in 1,000',
            (error) => error.run,
          ),
        );
      }
      assert.ok(found.run > 1 && found.deterministic);
      const row = `| ${name} | ${found.run} | ${alone.join(' | ')} |`;
      assert.ok(manual.includes(row), `docs/testing.md lacks ${row}`);

      const replayed = await failureOf(explore(buggy, { replay: found.seed }));
      assert.deepEqual(
        [replayed.seed, replayed.cause.name, replayed.steps.length],
        [found.seed, found.cause.name, found.steps.length],
      );
      assert.ok(found.message.includes(`{ replay: ${found.seed} }`));
      assert.deepEqual(await explore(() => program(true)), { runs: 1000 });
    },
  );
}

test('the cancel option finds clean-up that is missing at one wait alone', async () => {
  const program = (fixed) => async () => {
    const lock = new Lock();
    const job = async () => {
      await sleep(1);
      await lock.acquire();
      if (!fixed) await sleep(1);
      await sleep(1).finally(() => lock.release());
    };
    await wait([createTask(job, { name: 'job' })]);
    assert.equal(lock.locked(), false);
  };
  const found = await failureOf(explore(program(false), { cancel: 'job', runs: 1 }));
  assert.match(found.message, /1 ms: explore cancels job as it waits.*cancel: 'job'/s);
  await failureOf(explore(program(false), { replay: found.seed, cancel: 'job' }));
  await assert.rejects(explore(program(false), { replay: found.seed }), /same cancel option/);
  assert.deepEqual(await explore(program(true), { cancel: 'job', runs: 1 }), { runs: 5 });
  await assert.rejects(explore(program(true), { cancel: 'jbo' }), /no task named 'jbo'/);
});

test('an error that nobody retrieves fails the run', async () => {
  const found = await failureOf(explore(() => void createTask(() => assert.fail('lost')) || sleep(1)));
  assert.equal(found.cause.message, 'lost');
});

test('a program that never ends hits the step limit, with the tree, even if it refuses to stop', async () => {
  const stubborn = async () => {
    for (;;) await sleep(1).catch(() => {});
  };
  const found = await failureOf(explore(() => createTask(stubborn, { name: 'spinner' }), { maxSteps: 500 }));
  assert.match(found.message, /limit of 500 steps.*main: waits for task spinner.*spinner/s);
});

test('a task that polls with sleep(0) starves nobody', async () => {
  const program = async () => {
    const task = createTask(() => sleep(0));
    while (!task.done()) await sleep(0);
  };
  assert.deepEqual(await explore(program, { strategy: 'pct', runs: 100 }), { runs: 100 });
});

test('a program that does not repeat itself is reported as not deterministic', async () => {
  let calls = 0;
  const found = await failureOf(explore(() => assert.notEqual(++calls, 3)));
  assert.deepEqual([found.deterministic, /not deterministic/.test(found.message)], [false, true]);
  const restless = () => (calls++ % 2 ? sleep(0) : undefined);
  await assert.rejects(explore(restless, { replay: found.seed }), /not deterministic/);
});

ifSlow(test)('it works inside Vitest', async () => {
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--dir', 'test/testing', '--no-cache', 'explore.spec.js'];
  const { code, stdout, stderr } = await startNode(args, { env: { NO_COLOR: '1' } }).ended;
  assert.equal(code, 0, stdout + stderr);
  assert.match(stdout, /2 passed/);
});

/** Starts `count` tasks, of which explore cancels the second, and waits for them without their errors. */
const crowd = (count, fn) =>
  wait(Array.from({ length: count }, (_, index) => createTask(() => fn(index), { name: `t${index}` })));

for (const [make, most] of [
  [() => new Lock(), 1],
  [() => new Semaphore(2), 2],
  [() => new Condition(), 1],
]) {
  test(`${make().constructor.name} stays exclusive and fair under every schedule`, () =>
    explore(
      async () => {
        const lock = make();
        const [arrived, entered] = [[], []];
        let inside = 0;
        await crowd(5, (index) => {
          arrived.push(index);
          return lock.hold(() => {
            entered.push(index);
            assert.ok(++inside <= most);
            return sleep(index % 2).finally(() => inside--);
          });
        });
        assert.deepEqual(
          entered,
          arrived.filter((index) => index !== 1 || entered.includes(1)),
        );
        assert.equal(lock.locked(), false);
      },
      { cancel: 't1', runs: 400 },
    ));
}

test('waiting getters are served in order under every schedule', () =>
  explore(
    async () => {
      const queue = new Queue();
      const getters = [];
      for (const take of [() => queue.get(), async () => (await select([queue])).item, () => queue.get()]) {
        getters.push(createTask(take));
        await sleep(1);
      }
      for (const item of [1, 2, 3]) queue.putNowait(item);
      assert.deepEqual(await gather(getters), [1, 2, 3]);
    },
    { runs: 200 },
  ));

test('a bounded queue passes each item once under every schedule', () =>
  explore(
    async () => {
      const queue = new Queue(1);
      const received = [];
      const consume = async () => {
        for await (const item of queue) received.push(item) && queue.taskDone();
      };
      const produce = async (base) => {
        for (const item of [0, 1, 2]) await queue.put(base + item);
      };
      const consumers = createTask(() => crowd(3, consume));
      await gather([() => produce(0), () => produce(3)]);
      await queue.join();
      queue.shutdown();
      await consumers;
      assert.deepEqual(received.sort(), [0, 1, 2, 3, 4, 5]);
    },
    { cancel: 't1', runs: 400 },
  ));

test('nobody passes a barrier before all have come, under every schedule', () =>
  explore(
    async () => {
      const barrier = new Barrier(3);
      let arrived = 0;
      await crowd(3, async () => {
        for (const round of [1, 2]) {
          arrived++;
          await barrier.wait();
          assert.ok(arrived >= round * 3);
        }
      });
    },
    { runs: 300 },
  ));
