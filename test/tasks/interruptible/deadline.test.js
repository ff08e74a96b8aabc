import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import {
  CancelledError,
  checkpoint,
  createTask,
  currentTask,
  deadline,
  Event,
  formatTaskTree,
  gather,
  interruptible,
  Lock,
  map,
  Queue,
  race,
  run,
  shield,
  sleep,
  TimeoutError,
  taskGroup,
  taskTree,
  timeout,
  uncancellable,
} from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { ending, foreignTurn, gate, settle, slowToStop } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { collectReports, real, strictRun } from '../../support/virtual.js';

const never = () => new Promise(() => {});
/** No promise here waits for real I/O, so the clock need not be patient. */
const virtual = (main) => () => strictRun(main, { clock: new VirtualClock({ patience: 0 }) });

describe('the call ends with the cancellation', () => {
  for (const [name, fn] of Object.entries({
    'awaits a promise that never settles': never,
    'catches it and falls back': () => sleep(99).catch(() => 'fallback'),
    'wraps it': () => sleep(99).catch((cause) => Promise.reject(new Error('wrapped', { cause }))),
    'logs to a queue and falls back': () => sleep(99).catch(() => new Queue().put('oops').then(() => 'fallback')),
    'falls back under a lock': () => sleep(99).catch(() => new Lock().hold(() => 'fallback')),
    'retries three times': async () => {
      for (let attempt = 0; attempt < 3; attempt++) await sleep(99).catch(() => {});
    },
    'has children that await promises which never settle': () => gather([never, never]),
    'has a group whose child swallows it': () =>
      taskGroup((group) => void group.createTask(() => sleep(99).catch(never))),
  })) {
    test(
      `if fn ${name}`,
      virtual(async (loop) => {
        await assert.rejects(deadline(10, fn), TimeoutError);
        assert.equal(loop.time(), 10);
        const task = createTask(() => interruptible(fn));
        await sleep(1);
        task.cancel();
        assert.deepEqual([await ending(task), loop.time()], ['cancelled', 11]);
      }),
    );
  }

  test(
    'its result or error passes when it is in time',
    virtual(async () => {
      assert.equal(await deadline(10, () => sleep(5, 'ok')), 'ok');
      assert.equal(await deadline(null, () => 'at once'), 'at once');
      await assert.rejects(
        deadline(10, () => JSON.parse('{')),
        SyntaxError,
      );
    }),
  );

  test(
    'an outer cancellation is no TimeoutError of an inner deadline',
    virtual(async () => {
      const inner = () => assert.rejects(deadline(5, never), CancelledError).then(() => 'passed through');
      assert.equal(await timeout(5, inner), 'passed through');
    }),
  );

  test(
    'fn never runs in a scope that is already cancelled',
    virtual(async () => {
      const task = createTask(() => {
        currentTask().cancel();
        return interruptible(assert.fail);
      });
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test(
    'the signal aborts, however fn asks for it, and not after a success',
    virtual(async () => {
      const signals = [];
      const keep = (signal) => signals.push(signal) && never();
      for (const fn of [keep, (...args) => keep(args[0]), (signal = null) => keep(signal)]) {
        await assert.rejects(deadline(1, fn), TimeoutError);
      }
      assert.deepEqual(
        signals.map((signal) => signal.reason.name),
        Array(3).fill('CancelledError'),
      );
      const unused = await deadline(1, (signal) => signal);
      await sleep(5);
      assert.equal(unused.aborted, false);
    }),
  );

  test(
    'the TimeoutError names the wait and the caller',
    virtual(async function caller() {
      await assert.rejects(
        deadline(5, () => new Queue().get()),
        { message: 'Timed out after 5 ms, waiting for Queue.get' },
      );
      try {
        await deadline(5, never);
        assert.fail();
      } catch (error) {
        assert.match(error.stack, /waiting for a foreign promise.*at async caller/s);
      }
    }),
  );
});

describe('clean-up', () => {
  test(
    'that needs no real wait finishes first, through nested groups',
    virtual(async () => {
      const log = [];
      const nest = (depth) =>
        taskGroup((group) => void group.createTask(() => (depth ? nest(depth - 1) : sleep(99)))).finally(() =>
          log.push(depth),
        );
      await assert.rejects(
        deadline(10, () => nest(4)),
        TimeoutError,
      );
      assert.deepEqual(log, [0, 1, 2, 3, 4]);
    }),
  );

  test(
    'gets its grace, and no more',
    virtual(async (loop) => {
      const log = [];
      await assert.rejects(
        deadline(10, () => slowToStop(5, log), { grace: 20 }),
        TimeoutError,
      );
      assert.deepEqual([log, loop.time()], [['cleaned up'], 15]);
      await assert.rejects(
        deadline(10, () => slowToStop(50, log), { grace: 20 }),
        TimeoutError,
      );
      assert.equal(loop.time(), 45);
      await sleep(99);
      assert.equal(log.length, 1);
    }),
  );

  test(
    'does not hold up the call on a loop that is never idle',
    real(async () => {
      const busy = createTask(async () => {
        for (;;) await sleep(0);
      });
      await assert.rejects(deadline(1, never), TimeoutError);
      busy.cancel();
    }),
  );

  test('in uncancellable finishes after the call has ended, and run waits for it', async () => {
    const log = [];
    const fn = () => sleep(99).finally(() => uncancellable(() => sleep(50).then(() => log.push('finished'))));
    await virtual(() => deadline(1, fn).catch(() => log.push('timed out')))();
    assert.deepEqual(log, ['timed out', 'finished']);
  });
});

describe('no item is lost', () => {
  test('by a cancellation from any microtask between the put and the end of the task', async () => {
    for (let hops = 0; hops < 20; hops++) {
      const queue = new Queue();
      const task = createTask(async () => await deadline(1000, async () => ({ item: await queue.get() })));
      await foreignTurn();
      queue.putNowait('item');
      for (let hop = 0; hop < hops; hop++) await undefined;
      task.cancel();
      assert.equal(
        await task.then(
          ({ item }) => item,
          () => queue.getNowait(),
        ),
        'item',
        `after ${hops} microtasks`,
      );
    }
  });

  test('when it was there at a deadline of zero, or is taken as a fallback', async () => {
    const queue = new Queue();
    for (const item of [1, 2]) queue.putNowait(item);
    assert.equal(await deadline(0, async () => await queue.get()), 1);
    assert.equal(await deadline(0, () => new Event().wait().catch(() => queue.get())), 2);
  });

  test(
    'and the outer cancellation that it outran comes at the next operation',
    virtual(async () => {
      const [queue, log] = [new Queue(), []];
      queue.putNowait('item');
      const task = createTask(async () => {
        log.push(await interruptible(() => sleep(99).catch(() => queue.get())));
        await queue.put('not reached');
      });
      await sleep(1);
      task.cancel();
      assert.deepEqual([await ending(task), log, queue.qsize()], ['cancelled', ['item'], 0]);
    }),
  );
});

describe('what is left behind', () => {
  for (const [name, wrap] of Object.entries({ fn: (fn) => fn, 'a child': (fn) => () => gather([fn]) })) {
    test(
      `of ${name} shows in the tree, and stops at its next operation`,
      virtual(async () => {
        const { promise, resolve } = gate();
        const queue = new Queue();
        await assert.rejects(
          deadline(
            5,
            wrap(() => promise.then(() => queue.put(1))),
          ),
          TimeoutError,
        );
        await settle();
        assert.match(formatTaskTree(), /left behind.*: waits for a foreign promise/);
        resolve();
        await settle();
        assert.deepEqual([queue.qsize(), taskTree().map((task) => task.name)], [0, ['main']]);
      }),
    );
  }

  test(
    'gives a late result to onLate, or disposes of it',
    virtual(async () => {
      const { promise, resolve } = gate();
      const log = [];
      const late = (result, options) =>
        assert.rejects(
          deadline(1, () => promise.then(() => result), options),
          TimeoutError,
        );
      await late('client', { onLate: (client) => sleep(0).then(() => log.push(client)) });
      await late({ [Symbol.dispose]: () => log.push('sync') });
      await late({ [Symbol.asyncDispose]: async () => log.push('async') });
      await late(null);
      resolve();
      await settle();
      assert.deepEqual(log.sort(), ['async', 'client', 'sync']);
    }),
  );

  test(
    'has the failure of its onLate reported',
    virtual(async () => {
      const reports = collectReports();
      await assert.rejects(
        deadline(1, () => sleep(9).catch(() => 1), { onLate: () => JSON.parse('{') }),
        TimeoutError,
      );
      await settle();
      assert.deepEqual(
        reports.map(({ exception }) => exception.name),
        ['SyntaxError'],
      );
    }),
  );

  test(
    'cannot pass a checkpoint, even after catching the cancellation',
    virtual(async () => {
      const log = [];
      const commit = async () => {
        checkpoint();
        await sleep(99).catch(() => {});
        checkpoint();
        log.push('committed');
      };
      await assert.rejects(deadline(1, commit), TimeoutError);
      await assert.rejects(timeout(1, commit), TimeoutError);
      await deadline(500, commit);
      assert.deepEqual(log, ['committed']);
    }),
  );

  test(
    'does not include createTask or shield',
    virtual(async () => {
      let survivors;
      const fn = () => {
        const work = () => sleep(9, 'done');
        const members = gather([work]);
        survivors = [createTask(work), members];
        return shield(members);
      };
      await assert.rejects(deadline(1, fn), TimeoutError);
      assert.deepEqual(await gather(survivors), ['done', ['done']]);
    }),
  );

  test('has its error reported without failing the process, and is collected if it can never end', async () => {
    const ended = await runProgram(
      `import { setTimeout } from 'node:timers/promises';
      import { deadline, taskTree } from 'asyncio-ts';
      await deadline(1, () => setTimeout(20).then(() => JSON.parse('{'))).catch(() => {});
      await deadline(1, () => new Promise(() => {})).catch(() => {});
      while (taskTree().length > 0) await setTimeout(10).then(() => gc());`,
      { flags: ['--expose-gc'] },
    );
    assert.equal(ended.code, 0);
    assert.match(ended.stderr, /deadline\(1\) failed after it was cancelled.*SyntaxError/s);
  });
});

describe('the option interruptible', () => {
  test(
    'ends the loser of a race',
    virtual(async () => {
      assert.equal(await race([never, () => sleep(5, 'won')], { interruptible: true }), 'won');
    }),
  );

  test(
    'ends the body and the tasks of a group',
    virtual(async () => {
      const body = (group) => {
        group.createTask(never);
        group.createTask(() => sleep(1).then(() => JSON.parse('{')));
        return never();
      };
      await assert.rejects(taskGroup(body, { interruptible: true }), AggregateError);
    }),
  );

  test(
    'ends the calls of a map',
    virtual(async () => {
      const results = map([0, 1], (n) => (n ? never() : 'first'), { concurrency: 2, interruptible: true });
      assert.equal((await results.next()).value, 'first');
      assert.equal((await results.return()).done, true);
    }),
  );

  test('ends main', async () => {
    const controller = new AbortController();
    const main = () => setImmediate(() => controller.abort()) && never();
    await assert.rejects(run(main, { interruptible: true, signal: controller.signal }), CancelledError);
  });
});

test(
  'a fallback replaces its own TimeoutError, and no other',
  virtual(async () => {
    const fallback = () => sleep(1, 'cached');
    assert.equal(await deadline(5, never, { fallback }), 'cached');
    await assert.rejects(
      deadline(5, () => deadline(1, never), { fallback }),
      TimeoutError,
    );
    await assert.rejects(
      timeout(1, () => deadline(5, never, { fallback })),
      TimeoutError,
    );
  }),
);

test('bad arguments name the remedy', async () => {
  await assert.rejects(deadline('1s', never), /Pass a number/);
  await assert.rejects(deadline(1, never()), /deadline\(ms, \(\) => work\(\)\)/);
  await assert.rejects(interruptible(never, { grace: 'long' }), /The grace of interruptible/);
  await assert.rejects(interruptible(never, { onLate: 1 }), /The onLate of interruptible/);
  await assert.rejects(deadline(1, never, { fallback: 'cached' }), /The fallback of deadline needs a function/);
});

test(
  "a child's own failure comes out of a deadline that has not fired",
  virtual(async () => {
    await assert.rejects(
      deadline(99, () => gather([() => JSON.parse('{')])),
      SyntaxError,
    );
  }),
);

test(
  'a task that two deadlines await is cancelled only with the second',
  virtual(async () => {
    const served = createTask(() => sleep(50, 'done'));
    const wanted = (task, limits) =>
      Promise.all(limits.map((ms) => deadline(ms, () => task).catch(({ name }) => name)));
    assert.deepEqual(await wanted(served, [10, 99]), ['TimeoutError', 'done']);
    const unwanted = createTask(() => sleep(50));
    assert.deepEqual(await wanted(unwanted, [10, 20]), ['TimeoutError', 'TimeoutError']);
    assert.ok(unwanted.cancelled());
  }),
);

test("an error of the user's is reported, although its name speaks of a cancellation", async () => {
  const { stderr } = await runProgram(`
    import { deadline, sleep } from 'asyncio-ts';
    class OrderCancelledError extends Error {}
    const work = () => sleep(1e6).finally(() => Promise.reject(new OrderCancelledError('refund failed')));
    await deadline(1, work).catch(() => {});`);
  assert.match(stderr, /refund failed/);
});
