import assert from 'node:assert/strict';
import { describe, mock, test } from 'node:test';
import FakeTimers from '@sinonjs/fake-timers';
import { createTask, deadline, getRunningLoop, Queue, run, sleep, timeout } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { runProgram } from '../../support/program.js';

const { setImmediate: realImmediate } = globalThis;
const turn = () => new Promise((resolve) => realImmediate(resolve));

function nodeTest(apis) {
  mock.timers.enable({ apis });
  const advance = async (ms) => {
    for (let passed = 0; passed < ms; passed += 500) {
      await turn();
      mock.timers.tick(Math.min(500, ms - passed));
    }
    await turn();
  };
  return { advance, restore: () => mock.timers.reset() };
}

const KINDS = {
  sinon() {
    // The test runner itself needs a real nextTick. A program of its own, below, fakes that too.
    const clock = FakeTimers.install({ toNotFake: ['nextTick'] });
    return { advance: (ms) => clock.tickAsync(ms), restore: () => clock.uninstall() };
  },
  'node:test': () => nodeTest(['setTimeout', 'setImmediate', 'Date']),
  'node:test, with a real Date': () => nodeTest(['setTimeout']),
};

for (const [kind, install] of Object.entries(KINDS)) {
  const faked = (body) => async () => {
    const { advance, restore } = install();
    try {
      await body(advance);
    } finally {
      restore();
    }
    assert.equal(await timeout(60_000, () => sleep(1, 'real again')), 'real again');
  };

  describe(`under the fake timers of ${kind}`, () => {
    test(
      'a sleep ends at its time, and not before',
      faked(async (advance) => {
        let ended = false;
        sleep(60_000).then(() => (ended = true));
        await advance(59_999);
        assert.equal(ended, false);
        await advance(1);
        assert.equal(ended, true);
      }),
    );

    test(
      'one advance drives a chain of waits, and the time of the loop',
      faked(async (advance) => {
        const loop = getRunningLoop();
        const [start, times] = [loop.time(), []];
        createTask(async () => {
          for (let round = 0; round < 3; round++) times.push(await sleep(1000).then(() => loop.time() - start));
        });
        await advance(3000);
        assert.deepEqual(times, [1000, 2000, 3000]);
      }),
    );

    test(
      'timeouts and deadlines expire',
      faked(async (advance) => {
        const names = [];
        const note = (error) => names.push(error.name);
        timeout(5000, () => sleep(1e6)).catch(note);
        deadline(5000, () => new Promise(() => {})).catch(note);
        new Queue().get({ timeout: 5000 }).catch(note);
        await advance(5000);
        assert.deepEqual(names.sort(), ['QueueEmpty', 'TimeoutError', 'TimeoutError']);
      }),
    );

    test(
      'a virtual clock works as ever',
      faked(async () => {
        assert.equal(await run(() => sleep(1e6, 'done'), { clock: new VirtualClock() }), 'done');
      }),
    );
  });
}

test('a real timer is not set off by fake time, and time never goes back', async () => {
  const loop = getRunningLoop();
  const calls = [];
  const handle = loop.callLater(600_000, () => calls.push('early'));
  const clock = FakeTimers.install({ toNotFake: ['nextTick'] });
  const slept = sleep(1e7);
  await clock.tickAsync(1e7);
  await slept;
  const before = loop.time();
  clock.uninstall();
  await sleep(1);
  assert.ok(loop.time() > before);
  handle.cancel();
  assert.deepEqual(calls, []);
});

for (const [kind, install, restore] of [
  ['sinon', "(await import('@sinonjs/fake-timers')).install()", 'uninstall'],
  ['node:test', "(await import('node:test')).mock.timers; clock.enable()", 'reset'],
]) {
  for (const first of [true, false]) {
    test(`with all that ${kind} fakes, ${first ? 'before' : 'after'} the library loads, real timers work again`, async () => {
      const steps = [`const clock = ${install};`, "const { createTask, sleep } = await import('asyncio-ts');"];
      const { stdout, stderr } = await runProgram(`
        ${(first ? steps : steps.reverse()).join('\n')}
        await createTask(async () => { await sleep(0); await null; });
        sleep(1e6);
        clock.${restore}();
        console.log(await createTask(() => sleep(5, 'real')));`);
      assert.equal(stdout, 'real\n', stderr);
    });
  }
}
