// What goes wrong must announce itself, also without `run` or debug mode.
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, test } from 'node:test';
import * as library from 'asyncio-ts';
import { createTask, Future, getRunningLoop, run, sleep, Task } from 'asyncio-ts';
import { runProgram } from '../support/program.js';
import { collectReports, virtual } from '../support/virtual.js';

/** Gives the standard error of a program that stays alive as a server would, and is killed after `ms`. */
async function stderrOf(source, ms = 2500) {
  const { stderr } = await runProgram(`
    import { setTimeout as delay } from 'node:timers/promises';
    import * as library from 'asyncio-ts';
    const { ${Object.keys(library).join(', ')} } = library;
    const fail = (message) => async () => { throw new Error(message); };
    setTimeout(() => process.kill(process.pid, 'SIGKILL'), ${ms});
    ${source}`);
  return stderr;
}

describe('in a live process', { concurrency: true }, () => {
  test('a failure that nobody has looked at is printed once, and one that is watched is not', async () => {
    const stderr = await stderrOf(`
      globalThis.worker = createTask(fail('unseen'));
      const slow = () => createTask(() => sleep(1e6));
      wait([createTask(fail('watched')), slow()]);
      gather([fail('gathered'), slow()], { returnExceptions: true });
      globalThis.completions = asCompleted([fail('completed'), slow()]);
      const soon = createTask(fail('awaited soon'));
      await sleep(50);
      await soon.catch(() => {});
      await sleep(1500);
      console.error(await worker.catch((error) => 'later: ' + error.message));`);
    assert.deepEqual(stderr.match(/^(Error|later): .*/gm), ['Error: unseen', 'later: unseen']);
  });

  test('a custom handler hears of it only when the process ends', async () => {
    const stderr = await stderrOf(
      `getRunningLoop().setExceptionHandler((_, { exception }) => console.error('handled', exception.message));
      globalThis.worker = createTask(fail('unseen'));
      await delay(1500);
      console.error('ending');
      process.exit();`,
      50_000,
    );
    assert.equal(stderr, 'ending\nhandled unseen\n');
  });

  test('each cycle of lock waits raises one warning', async () => {
    const stderr = await stderrOf(`
      const [a, b, c, d, e, f] = Array.from({ length: 6 }, () => new Lock());
      a.hold(() => a.hold(() => {}));
      a.hold(() => {});
      for (const _ of [1, 2]) { const same = new Lock(); same.hold(() => same.hold(() => {})); }
      async function transfer(from, to) { await from.hold(async () => { await delay(5); await to.hold(() => {}); }); }
      transfer(b, c), transfer(c, b);
      async function take(first, second) { await first.acquire(); await sleep(5); await second.acquire(); }
      createTask(() => take(d, e), { name: 'north' }), createTask(() => take(e, d), { name: 'south' });
      createTask(() => take(f, f), { name: 'alone' });
      const g = new Lock();
      createTask(() => timeout(null, () => take(g, g)), { name: 'in a scope' });`);
    assert.equal(stderr.match(/ASYNCIO_LOCK_CYCLE/g).length, 5, stderr);
    assert.match(stderr, /code outside any task has (lock \d) and waits for \1/);
    assert.match(stderr, /at async transfer/);
    assert.match(stderr, /task north has lock.*task south has lock|task south has lock.*task north has lock/s);
    assert.match(stderr, /task alone has/);
  });

  test('a cycle is seen whether it waits in hold or in acquire, and between keys', async () => {
    const nested = [
      'const lock = new Lock(); lock.hold(() => lock.acquire());',
      "const locks = new KeyedLock(); await locks.hold('spare', () => {}); locks.hold(1, () => locks.hold(1, () => {}));",
      'const locks = new KeyedLock(); for (const key of [0, 1]) locks.hold(key, () => locks.hold(1 - key, () => {}));',
    ];
    for (const stderr of await Promise.all(nested.map((source) => stderrOf(source)))) {
      assert.equal(stderr.match(/ASYNCIO_LOCK_CYCLE/g)?.length, 1, stderr);
    }
  });

  test('slow holders, branches that take turns, and waits with a limit are no cycle', async () => {
    const stderr = await stderrOf(`
      const slowly = { hold: (lock) => lock.hold(() => delay(2000)), acquire: async (lock) => { await lock.acquire(); await delay(2000); lock.release(); } };
      for (const use of Object.values(slowly)) {
        for (const start of [createTask, (fn) => fn()]) {
          const [a, b, c] = [new Lock(), new Lock(), new Lock()];
          start(() => Promise.all([use(a), use(a)]));
          start(() => Promise.all([use(b), delay(5).then(() => use(b))]));
          start(async () => { const first = use(c), second = use(c); await first; await second; });
        }
      }
      const [d, e, f, g] = [new Lock(), new Lock(), new Lock(), new Lock()];
      d.hold(() => { d.hold(() => {}); return delay(2000); });
      e.hold(() => e.hold(() => {}, { timeout: 1e6 }));
      timeout(1e6, () => f.hold(() => f.hold(() => {})));
      g.hold(() => delay(1800));
      console.error(await g.hold(() => 'a traced waiter resumes'));`);
    assert.equal(stderr, 'a traced waiter resumes\n');
  });

  test('an option that has no effect warns once, and says what to write', async () => {
    const { stderr } = await runProgram(`
      import { Condition, createTask, gather, Lock, Queue, race, run, sleep, timeout, wait } from 'asyncio-ts';
      const queue = new Queue();
      for (const item of [1, 2]) await queue.put(item, { timeout: 5, signal: undefined, other: undefined });
      for (const _ of [1, 2]) await queue.get({ timeoutMs: 5 });
      await new Lock().acquire({ Timeout: 5 });
      await wait([createTask(() => {}, { timeout: 5 })], { return_when: 'FIRST_COMPLETED' });
      await gather([], { concurrency: 2 });
      await race([() => {}], { timeout: 5 });
      await timeout(5, () => {}, { grace: 5 });
      await sleep(0, undefined, { signal: AbortSignal.abort() });
      await new Condition().waitFor(() => true, { timeout: 5 });
      await run(() => {}, { loop: null });`);
    assert.deepEqual(stderr.match(/(?<=ASYNCIO_IGNORED_OPTION\] Warning: ).*/g), [
      "get ignores the option 'timeoutMs'. Did you mean timeout?",
      "acquire ignores the option 'Timeout'. Did you mean timeout?",
      "createTask ignores the option 'timeout'. Write createTask(() => deadline(ms, work)).",
      "wait ignores the option 'return_when'. Did you mean returnWhen?",
      "gather ignores the option 'concurrency'. Use map(items, fn, { concurrency }).",
      "race ignores the option 'timeout'. Write deadline(ms, () => ...) around it.",
      "timeout ignores the option 'grace'. Use deadline(ms, fn, options).",
      "sleep ignores the option 'signal'. Write cancelOn(signal, () => sleep(ms)).",
      "Condition.waitFor ignores the option 'timeout'. Write timeout(ms, () => condition.waitFor(predicate)).",
      "run ignores the option 'loop'. Its options are clock, debug, signal, handleSignals, interruptible.",
    ]);
  });

  test('a default handler that throws does not end the process', async () => {
    const { code, stderr } = await runProgram(`
      import { getRunningLoop } from 'asyncio-ts';
      const loop = getRunningLoop();
      loop.defaultExceptionHandler = () => { throw new Error('second'); };
      loop.callSoon(() => { throw new Error('first'); });`);
    assert.deepEqual([code, stderr.match(/^Error: .*/gm)], [0, ['Error: first', 'Error: second']]);
  });
});

test('the exception handler sees the stores of the task or callback that failed', async () => {
  const [request, seen] = [new AsyncLocalStorage(), []];
  await run(async () => {
    const loop = getRunningLoop();
    loop.setExceptionHandler(() => seen.push(request.getStore()));
    request.run('callback', () => loop.callSoon(assert.fail));
    request.run('async callback', () => loop.callSoon(async () => assert.fail()));
    request.run('task', () => createTask(assert.fail));
    await sleep(1);
  });
  assert.deepEqual(seen.sort(), ['async callback', 'callback', 'task']);
});

test('cancel on a failed future silences its report', async () => {
  const reports = await run(() => {
    const future = new Future();
    future.setException(new Error());
    assert.equal(future.cancel(), false);
    return collectReports();
  });
  assert.deepEqual(reports, []);
});

test(
  'a task keeps its name under a factory that drops the options',
  virtual((loop) => {
    loop.setTaskFactory((_, fn) => new Task(fn));
    assert.equal(createTask(() => {}, { name: 'named' }).getName(), 'named');
  }),
);

test(
  'classes that only the library makes serve instanceof, and name the way to get one',
  virtual(async (loop) => {
    const { EventLoop, Handle, Lock, Lockable, TaskGroup, Timeout, taskGroup, timeout } = library;
    assert.ok(loop instanceof EventLoop && loop.callSoon(() => {}) instanceof Handle && new Lock() instanceof Lockable);
    assert.ok(
      await taskGroup((group) => timeout(5, (scope) => group instanceof TaskGroup && scope instanceof Timeout)),
    );
    for (const Type of [EventLoop, Handle, TaskGroup, Timeout])
      assert.throws(() => new Type(), /cannot be called directly\. (Use|Write)/);
  }),
);

test('a subclass of an error is no match for its siblings', () => {
  class Slow extends library.TimeoutError {}
  assert.deepEqual(
    [new Slow() instanceof library.TimeoutError, new library.TimeoutError() instanceof Slow],
    [true, false],
  );
});
