// Every kind of scope ends in the same way.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import * as aio from 'asyncio-ts';
import { suspend } from 'asyncio-ts/lowlevel';
import { VirtualClock } from 'asyncio-ts/testing';
import { ifSlow } from '../../support/long.js';
import { ending, failAfter, failOnCancel, gate, settle, slowToStop } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { collectReports, strictRun } from '../../support/virtual.js';

const { cancelOn, createTask, deadline, gather, interruptible, race, remainingTime, sleep, taskGroup, timeout } = aio;
const never = () => new Promise(() => {});
const virtual = (main) => () => strictRun(main, { clock: new VirtualClock({ patience: 0 }) });

function cancelLater(fn) {
  const task = createTask(fn);
  aio.getRunningLoop().callLater(10, () => task.cancel());
  return task;
}

/** Each runs a function, and cancels it after 10 ms. */
const LIMITS = {
  deadline: (fn) => deadline(10, fn),
  timeout: (fn) => timeout(10, fn),
  cancel: cancelLater,
  interruptible: (fn) => cancelLater(() => interruptible(fn)),
  cancelOn(fn) {
    const controller = new AbortController();
    aio.getRunningLoop().callLater(10, () => controller.abort());
    return cancelOn(controller.signal, fn);
  },
  'a race': (fn) => race([fn, () => sleep(10)]),
  any: (fn) => aio.any([fn, () => sleep(10)]),
  'a gather': (fn) => timeout(10, () => gather([() => sleep(99), fn])),
  'a group': (fn) => timeout(10, () => taskGroup((group) => void group.createTask(fn))),
};

for (const [name, limit] of Object.entries(LIMITS)) {
  test(
    `under ${name}, a permit that is returned too late is released`,
    virtual(async (loop) => {
      const [lock, { promise, resolve }] = [new aio.Lock(), gate()];
      loop.callLater(20, resolve);
      await limit(() => lock.acquire().then((permit) => promise.then(() => permit))).catch(() => {});
      await sleep(30);
      assert.equal(lock.locked(), false);
    }),
  );

  test(`under ${name}, an error from clean-up reaches the caller or the handler`, async () => {
    const seen = await virtual(async () => {
      const reports = collectReports();
      const outcome = await limit(() => failOnCancel(new TypeError('real fault'))).catch((error) => error);
      await sleep(30);
      return [reports, outcome];
    })();
    assert.equal(
      inspect(
        seen.map((one) => (Array.isArray(one) ? one.map(({ exception }) => exception) : one)),
        { depth: 9 },
      ).match(/(?<!with )TypeError: real fault\n/g)?.length,
      1,
    );
  });
}

test(
  "a child's failure is reported if its sibling outlasts the deadline",
  virtual(async () => {
    const reports = collectReports();
    const body = (group) => [() => failAfter(2, new Error('real fault')), never].map((fn) => group.createTask(fn));
    await assert.rejects(
      deadline(10, () => taskGroup(body)),
      aio.TimeoutError,
    );
    await settle();
    assert.deepEqual(
      reports.flatMap(({ exception }) => aio.errorsOf(exception).map(String)),
      ['Error: real fault'],
    );
  }),
);

test(
  "the user's wrapper around the cancellation travels with the TimeoutError",
  virtual(async () => {
    const fn = () => sleep(99).catch((cause) => Promise.reject(new Error('rollback failed', { cause })));
    await assert.rejects(deadline(1, fn), ({ cause }) => cause.suppressed[0].message === 'rollback failed');
  }),
);

test(
  'the result of once is not disposed of for a caller who came too late',
  virtual(async (loop) => {
    const [pool, { promise, resolve }] = [{ [Symbol.dispose]: assert.fail }, gate()];
    const getPool = aio.once(() => pool);
    loop.callLater(20, resolve);
    await assert.rejects(
      timeout(10, () => getPool().then((shared) => promise.then(() => shared))),
      aio.TimeoutError,
    );
    await settle();
  }),
);

test(
  'a cancelled group.start throws only once its child has cleaned up',
  virtual(() =>
    taskGroup(async (group) => {
      const log = [];
      await assert.rejects(
        timeout(5, () => group.start(() => slowToStop(10, log))),
        aio.TimeoutError,
      );
      assert.deepEqual(log, ['cleaned up']);
    }),
  ),
);

describe("a user's callback runs in its own caller's context", () => {
  const listen = (signal, note) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(note())));
  for (const [name, call] of Object.entries({
    deadline: (note) => deadline(1e6, (signal) => listen(signal, note)),
    withSignal: (note) => aio.withSignal((signal) => listen(signal, note)),
    suspend: (note) => suspend(() => note),
    onLate: (note) => interruptible(() => sleep(1e6).catch(() => {}), { onLate: note }),
  })) {
    test(
      name,
      virtual(async () => {
        const store = new AsyncLocalStorage();
        let seen;
        const note = () => (seen = [store.getStore(), aio.currentTask()?.getName()]);
        const task = store.run('own', () => createTask(() => call(note), { name: 'caller' }));
        await sleep(1);
        store.run('other', () => task.cancel());
        await ending(task);
        assert.deepEqual(seen, ['own', name === 'onLate' ? undefined : 'caller']);
      }),
    );
  }
});

describe('depth', () => {
  for (const [name, open] of Object.entries({
    deadline,
    timeout,
    'groups and tasks': (_, fn) => taskGroup((group) => void group.createTask(fn)),
  })) {
    ifSlow(test)(
      `10,000 nested scopes of ${name} can be shown, timed out and cancelled`,
      virtual(async () => {
        let bottom;
        const nest = async (depth) => {
          await undefined;
          return depth === 0 ? (bottom.set() ?? sleep(1e9)) : await open(1e9, () => nest(depth - 1));
        };
        bottom = new aio.Event();
        const timed = createTask(() => deadline(10, () => nest(10_000)));
        await bottom.wait();
        assert.match(aio.formatTaskTree(), /sleep/);
        assert.equal(await ending(timed), 'TimeoutError');
        bottom = new aio.Event();
        const cancelled = createTask(() => nest(10_000));
        await bottom.wait();
        cancelled.cancel();
        assert.equal(await ending(cancelled), 'cancelled');
      }),
    );
  }

  test('a poller whose round starts the next one keeps none of the rounds that have ended', async () => {
    const ended = await runProgram(`
      import { queryObjects } from 'node:v8';
      import { deadline, sleep } from 'asyncio-ts';
      const counts = [];
      let rounds = 0;
      (function poll() {
        if (++rounds % 10_000 === 0 && counts.push(queryObjects(Object, { format: 'count' })) === 3) return console.log(counts[2] - counts[1]);
        deadline(60_000, () => sleep(0).then(poll));
      })();`);
    assert.ok(Number.parseInt(ended.stdout, 10) < 500, ended.stdout + ended.stderr);
  });
});

// In a program of its own, because Node 20's test runner gives up at the first `beforeExit`.
test('finite work that swallows thousands of cancellations ends, and frees its slot', async () => {
  const { stdout } = await runProgram(`
    import pLimit from 'p-limit';
    import { sleep, timeout } from 'asyncio-ts';
    const limit = pLimit(1);
    await timeout(5, () => Promise.all(Array.from({ length: 1500 }, () => limit(() => sleep(5))))).catch(() => {});
    console.log(await limit(() => 'served'));`);
  assert.equal(stdout, 'served\n');
});

ifSlow(test)('an endless loop that swallows cancellations mostly leaves the processor alone', async () => {
  const { stdout } = await runProgram(`
    import { setTimeout } from 'node:timers/promises';
    import { sleep, timeout } from 'asyncio-ts';
    let rounds = 0;
    async function spin() { for (;; rounds++) await sleep(50).catch(() => {}); }
    await timeout(1, () => Promise.all([sleep(99), spin()])).catch(() => {});
    while (rounds < 1100) await setTimeout(10);
    // Without pauses, no turn of the event loop would pass without a round.
    let idleTurns = 0;
    for (let turn = 0, before = rounds; turn < 100; turn++, before = rounds) if ((await setTimeout(2, rounds)) === before && rounds === before) idleTurns++;
    console.log(idleTurns > 80);`);
  assert.equal(stdout, 'true\n');
});

test(
  'remainingTime gives the nearest limit, through children but not through createTask or uncancellable',
  virtual(async () => {
    assert.equal(remainingTime(), Infinity);
    const times = await timeout(100, async () => {
      await sleep(10);
      return await gather([
        remainingTime,
        () => deadline(20, remainingTime),
        () => deadline(500, () => taskGroup((group) => group.createTask(remainingTime))),
        () => createTask(remainingTime),
        () => aio.uncancellable(remainingTime),
      ]);
    });
    assert.deepEqual(times, [90, 20, 90, Infinity, Infinity]);
  }),
);
