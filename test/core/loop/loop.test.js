import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import {
  allTasks,
  createTask,
  currentTask,
  Event,
  Future,
  gather,
  getRunningLoop,
  InvalidStateError,
  newEventLoop,
  Queue,
  run,
  Semaphore,
  sleep,
  Task,
  timeout,
} from 'asyncio-ts';
import { suspend } from 'asyncio-ts/lowlevel';
import { VirtualClock } from 'asyncio-ts/testing';
import { ending, foreignTurn, gate, slowToStop } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { collectReports, real, virtual } from '../../support/virtual.js';

test(
  'nothing else runs inside a step, however many awaits it has',
  virtual(async () => {
    const log = [];
    const chatter = async (name) => {
      for (let count = 0; count < 3; count++) log.push(await name);
    };
    await Promise.all([createTask(() => chatter('a')), createTask(() => chatter('b'))]);
    assert.equal(log.join(''), 'aaabbb');
  }),
);

test(
  'timers run by time and then in the order set, and a cancelled one never',
  virtual(async (loop) => {
    const log = [];
    const note = (text) => log.push(`${text}@${loop.time()}`);
    loop.callLater(5, note, 'b');
    loop.callAt(5, note, 'c');
    loop.callLater(1, note, 'a');
    const handle = loop.callLater(2, note, 'never');
    loop.callSoon(note, 'soon');
    handle[Symbol.dispose]();
    await sleep(9);
    assert.deepEqual([log, handle.cancelled(), handle.when()], [['soon@0', 'a@1', 'b@5', 'c@5'], true, 2]);
  }),
);

test(
  'callRepeatedly survives an error and can cancel itself',
  virtual(async (loop) => {
    const reports = collectReports();
    const times = [];
    const handle = loop.callRepeatedly(10, () => {
      if (times.push(loop.time()) === 3) handle.cancel();
      if (times.length === 1) throw new Error('once');
    });
    await sleep(100);
    assert.deepEqual([times, reports.length], [[10, 20, 30], 1]);
  }),
);

test(
  'an error in a callback, sync or async, goes to the handler and the loop goes on',
  virtual(async (loop) => {
    const reports = collectReports();
    loop.callSoon(() => assert.fail('sync'));
    loop.callSoon(async () => assert.fail('async'));
    await sleep(1);
    assert.deepEqual(
      reports.map(({ exception }) => exception.message),
      ['sync', 'async'],
    );
  }),
);

test('a failing handler has both errors printed', async () => {
  const { stderr, code } = await runProgram(`
    import { getRunningLoop } from 'asyncio-ts';
    getRunningLoop().setExceptionHandler(() => { throw new Error('second'); });
    getRunningLoop().callSoon(() => { throw new Error('first'); });`);
  assert.equal(code, 0);
  assert.match(stderr, /Error: first.*Error: second/s);
});

test(
  'a callback belongs to no task, and outlives the scope that scheduled it',
  virtual(async (loop) => {
    const { promise, resolve } = gate();
    const schedule = () => loop.callLater(5, async () => resolve([currentTask(), await sleep(1, 'slept')]));
    await timeout(1, () => schedule() && sleep(9)).catch(() => sleep(9));
    assert.deepEqual(await promise, [null, 'slept']);
  }),
);

test(
  "the user's stores follow from where work was created, never from who woke it",
  virtual(async (loop) => {
    const store = new AsyncLocalStorage();
    const [semaphore, queue, future] = [new Semaphore(1), new Queue(), loop.createFuture()];
    const seen = [];
    const look = (name) => seen.push(name === store.getStore());
    const tasks = ['a', 'b', 'c'].map((name) =>
      store.run(name, () => {
        loop.callLater(1, look, name);
        future.addDoneCallback(() => look(name));
        return createTask(async () => {
          await semaphore.hold(() => sleep(1).then(() => look(name)));
          await timeout(99, () => queue.get());
          look(name);
        });
      }),
    );
    await sleep(9);
    store.run('waker', () => {
      future.setResult();
      for (const _ of tasks) queue.putNowait(0);
    });
    await Promise.all(tasks);
    assert.deepEqual(seen, Array(12).fill(true));
  }),
);

test('with no run, the default loop starts on demand', async () => {
  const queue = new Queue();
  setTimeout(() => queue.putNowait('item'), 1);
  assert.deepEqual([await queue.get(), currentTask(), getRunningLoop().isRunning()], ['item', null, true]);
  assert.throws(() => getRunningLoop().stop(), InvalidStateError);
});

test('several runs are live at once, with their own clocks, and share a queue', async () => {
  const queue = new Queue();
  const results = await Promise.all([
    run(async () => [await queue.get(), allTasks().size, getRunningLoop().time()], { clock: new VirtualClock() }),
    run(() => sleep(30).then(() => queue.put('real'))),
  ]);
  assert.deepEqual(results[0], ['real', 1, 0]);
});

test('run cancels and awaits what is left, even what clean-up starts', async () => {
  const log = [];
  let loop;
  let floating;
  const main = async () => {
    loop = getRunningLoop();
    floating = sleep(1e6).catch((error) => error.name);
    createTask(() => slowToStop(5, log).finally(() => void createTask(() => log.push('late'))));
    await sleep(0);
    return 'result';
  };
  assert.equal(await run(main, { clock: new VirtualClock() }), 'result');
  assert.deepEqual([log, await floating, loop.isClosed()], [['cleaned up', 'late'], 'CancelledError', true]);
});

test(
  'a signal, or the calling task, cancels a run',
  real(async () => {
    await assert.rejects(
      run(() => assert.fail('ran'), { signal: AbortSignal.abort('why') }),
      { cause: 'why' },
    );
    const log = [];
    await assert.rejects(
      timeout(5, () => run(() => slowToStop(1, log))),
      { name: 'TimeoutError' },
    );
    assert.deepEqual(log, ['cleaned up']);
  }),
);

test('a new loop runs nothing until started, and stop leaves the next turn scheduled', async () => {
  const loop = newEventLoop();
  const log = [];
  loop.callSoon(() => {
    loop.stop();
    loop.callSoon(() => log.push('next turn'));
  });
  loop.callSoon(() => log.push('same turn'));
  await foreignTurn();
  assert.deepEqual(log, []);
  await loop.runForever();
  assert.deepEqual([log, loop.isRunning()], [['same turn'], false]);
  assert.equal(await loop.runUntilComplete(() => sleep(1, 'result')), 'result');
  assert.deepEqual(log, ['same turn', 'next turn']);
  loop.stop();
  await loop.runForever();
  loop.close();
  assert.throws(() => loop.callSoon(() => {}), InvalidStateError);
});

test('closing a loop reports its pending tasks and takes them out of every line', async () => {
  const loop = newEventLoop();
  const queue = new Queue();
  const messages = [];
  loop.setExceptionHandler((_, { message }) => messages.push(message));
  const stuck = loop.createTask(() => timeout(1e6, () => queue.get()), { name: 'stuck' });
  await loop.runUntilComplete(() => sleep(0));
  const next = queue.get();
  queue.putNowait('item');
  loop.close();
  assert.deepEqual([await next, stuck.cancelled()], ['item', true]);
  assert.match(messages.join(), /stuck was pending/);
});

test(
  'a task factory makes the tasks of groups and createTask',
  virtual(async (loop) => {
    class Traced extends Task {}
    loop.setTaskFactory((_, fn, options) => new Traced(fn, options));
    const task = createTask(() => 7, { name: 'seven' });
    assert.deepEqual([task instanceof Traced, task.getName(), await task], [true, 'seven', 7]);
  }),
);

test(
  'tasks that only yield to each other do not starve libuv',
  real(async () => {
    let fired = false;
    setTimeout(() => (fired = true), 2);
    let turns = 0;
    while (!fired && turns++ < 1e8) await sleep(0);
    assert.ok(fired);
  }),
);

test(
  'sleep never returns early on the real clock',
  real(async (loop) => {
    for (const ms of [0.3, 1, 1.5, 3]) {
      const start = loop.time();
      await sleep(ms);
      assert.ok(loop.time() - start >= ms - 1e-6);
    }
  }),
);

test('Infinity and times beyond 2^31 ms work on both clocks', async () => {
  await virtual(async (loop) =>
    assert.deepEqual([await timeout(Infinity, () => sleep(2 ** 40, 1)), loop.time()], [1, 2 ** 40]),
  )();
  await real(async () => {
    const tasks = [Infinity, 2 ** 31, 2 ** 40].map((ms) => createTask(() => sleep(ms)));
    await sleep(20);
    assert.ok(tasks.every((task) => task.cancel()));
  })();
});

test('a finished wait of an hour leaves nothing to keep Node alive', async () => {
  const { code, stdout } = await runProgram(
    `import { createTask, Lock, sleep, timeout } from 'asyncio-ts';
    const lock = new Lock();
    await lock.acquire({ timeout: 3_600_000 });
    setTimeout(() => lock.release(), 20);
    await timeout(3_600_000, () => lock.acquire({ timeout: 3_600_000 }));
    const sleeper = createTask(() => sleep(3_600_000));
    setTimeout(() => console.log(sleeper.cancel()), 20);`,
    { timeout: 20_000 },
  );
  assert.deepEqual([code, stdout], [0, 'true\n']);
});

test(
  'suspend undoes a cancelled wait, and gives back a value that nobody will see',
  virtual(async () => {
    const log = [];
    const wakers = [];
    const setUp = (resolve) => wakers.push(resolve) && (() => log.push('undone'));
    const giveBack = (value) => log.push(`gave back ${value}`);
    const [waiting, woken, keeping] = [{ giveBack }, { giveBack }, {}].map((options) =>
      createTask(() => suspend(setUp, options)),
    );
    await sleep(0);
    waiting.cancel();
    for (const [index, wake] of wakers.entries()) wake(index);
    woken.cancel();
    keeping.cancel();
    assert.deepEqual(await Promise.all([waiting, woken, keeping].map(ending)), ['cancelled', 'cancelled', 2]);
    assert.deepEqual(log, ['undone', 'gave back 0', 'gave back 1']);
  }),
);

test(
  'a faulty undo is reported, and the waiter still resumes',
  virtual(async () => {
    const reports = collectReports();
    await assert.rejects(
      timeout(1, () => suspend(() => () => assert.fail('undo'))),
      { name: 'TimeoutError' },
    );
    await assert.rejects(
      suspend(() => assert.fail('set-up')),
      /set-up/,
    );
    assert.deepEqual(
      reports.map(({ exception }) => exception.message),
      ['undo'],
    );
  }),
);

test(
  'a task that awaits itself gets an error',
  virtual(async () => {
    assert.equal(await ending(createTask(async () => await currentTask())), 'InvalidStateError');
    assert.equal(await createTask(() => new Event().isSet()), false);
  }),
);

test(
  'a running loop cannot be closed',
  virtual((loop) => assert.throws(() => loop.close(), /Call stop first/)),
);

test(
  'a gather whose members are all done cannot be cancelled',
  virtual(async () => {
    const member = new Future();
    const all = gather([member]);
    member.setResult(1);
    assert.deepEqual([all.cancel(), await all], [false, [1]]);
  }),
);

test('a string is no list of work', () => assert.throws(() => gather('ab'), /needs a list/));

test(
  'a loop gives back its settings, and refuses those that cannot work',
  virtual(async (loop) => {
    const [factory, handler] = [() => 'no task', () => {}];
    assert.deepEqual([loop.getTaskFactory(), loop.getDebug(), loop.slowCallbackDuration], [null, false, 100]);
    loop.setExceptionHandler(handler);
    loop.setTaskFactory(factory);
    assert.deepEqual([loop.getTaskFactory(), loop.getExceptionHandler()], [factory, handler]);
    assert.throws(() => createTask(() => {}), /The task factory returned .*no task/);
    loop.setTaskFactory(null);
    await assert.rejects(async () => loop.runUntilComplete(() => {}), /already running/);
    assert.throws(() => newEventLoop({ clock: Date }), /Pass new VirtualClock/);

    const other = newEventLoop();
    other[Symbol.dispose]();
    assert.equal(other.isClosed(), true);
  }),
);
