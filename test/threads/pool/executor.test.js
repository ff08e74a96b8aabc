import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { CancelledError, gather, InvalidStateError, QueueShutDown, sleep, TimeoutError, timeout } from 'asyncio-ts';
import {
  ProcessPoolExecutor,
  runInExecutor,
  SharedQueue,
  setDefaultExecutor,
  startThread,
  ThreadPoolExecutor,
  toThread,
} from 'asyncio-ts/threads';
import { isRunning } from '../../support/processes.js';
import { runProgram, startProgram } from '../../support/program.js';
import { afterPolls, until } from '../../support/until.js';
import { strictRun } from '../../support/virtual.js';
import { counter, nap, url } from '../jobs.js';

const outcome = async (future) => await future;

for (const Type of [ThreadPoolExecutor, ProcessPoolExecutor]) {
  const preamble = `
    import { run, sleep } from 'asyncio-ts';
    import { ${Type.name} } from 'asyncio-ts/threads';
    const pool = new ${Type.name}();
    const jobs = pool.module('${url}');`;

  function withPool(behaviour, maxWorkers, body) {
    test(behaviour, () =>
      strictRun(async () => {
        const pool = new Type({ maxWorkers });
        try {
          await body(pool.module(url), pool);
        } finally {
          await pool[Symbol.asyncDispose]();
        }
      }),
    );
  }

  describe(Type.name, { concurrency: 3 }, () => {
    withPool('jobs share maxWorkers workers', 2, async (jobs) => {
      const workers = await gather(Array.from({ length: 20 }, () => jobs.whoami()));
      assert.equal(new Set(workers).size, 2);
      assert.deepEqual([await jobs, `${jobs}`, JSON.stringify(jobs)], [jobs, '[object Object]', '{}']);
    });

    withPool('a worker takes jobs again after each pause', 1, async (jobs) => {
      const worker = await jobs.whoami();
      for (let pause = 0; pause < 5; pause++) assert.equal(await afterPolls().then(() => jobs.whoami()), worker);
    });

    withPool('values are copied as they were when submitted', 1, async (jobs) => {
      const value = { map: new Map([[1n, undefined]]), n: 0 };
      const futures = [];
      for (; value.n < 3; value.n++) futures.push(jobs.echo(value));
      assert.deepEqual(
        await gather(futures),
        [0, 1, 2].map((n) => ({ ...value, n })),
      );
    });

    withPool('an error keeps its class, name, message, stack, fields and cause', 1, async (jobs) => {
      const error = await jobs.fail().catch((error) => error);
      assert.ok(error instanceof RangeError && error.cause instanceof AggregateError);
      assert.deepEqual([error.name, error.message, error.code], ['ParseError', 'bad header', 'E_PARSE']);
      assert.match(error.stack, /at fail .*jobs\.js/);
      assert.ok(error.cause.errors[0] instanceof QueueShutDown && error.cause.parent === error);
      await assert.rejects(outcome(jobs.raise(null)), (thrown) => thrown === null);
    });

    withPool('a job cancelled before it starts is removed, and the worker stays', 1, async (jobs) => {
      const [first, second, third] = [jobs.whoami(), jobs.exit(1), jobs.whoami()];
      assert.equal(second.cancel(), true);
      assert.equal(await first, await third);
    });

    withPool('cancelling a running job replaces its worker', 1, async (jobs) => {
      const before = await jobs.whoami();
      const [running, next] = [jobs.spin(), jobs.whoami()];
      await assert.rejects(
        timeout(50, () => running),
        TimeoutError,
      );
      assert.notEqual(await next, before);
    });

    withPool('a job may be cancelled at any moment of its start or its crash', 2, async (jobs) => {
      for (let delay = 0; delay < 12; delay += process.env.LONG ? 1 : 4) {
        await jobs.add(1, 2);
        const futures = [jobs.crashSoon(), jobs.echo('x'.repeat(1_000_000))];
        nap(delay);
        for (const future of futures) assert.equal(future.cancel(), true);
      }
    });

    withPool('a job that exits or crashes its worker rejects, and later jobs run', 1, async (jobs) => {
      const [exits, crashes, later] = [jobs.exit(3), jobs.failLater(), jobs.add(1, 2)];
      await assert.rejects(outcome(exits), { exitCode: 3, message: /exited with code 3/ });
      await assert.rejects(outcome(crashes), /from a timer|exited with code 1/);
      assert.equal(await later, 3);
    });

    test('a worker that dies while idle is reported and replaced', async () => {
      const { stdout, stderr } = await runProgram(`${preamble}
        import { getRunningLoop, Future } from 'asyncio-ts';
        const [first, report] = [await jobs.whoami(), new Future()];
        getRunningLoop().setExceptionHandler((_, { message }) => report.setResult(message));
        const alive = setInterval(() => {}, 1000);
        await jobs.exitSoon();
        console.log(await report, (await jobs.whoami()) !== first);
        clearInterval(alive);`);
      assert.deepEqual([stdout, stderr], ['An idle worker of a pool died. true\n', '']);
    });

    withPool('what cannot be copied, or found, fails only its own job', 1, async (jobs, pool) => {
      const refused = { name: 'DataCloneError', message: /Cannot copy .*(echo|giveFunction).*plain data/ };
      const worker = await jobs.whoami();
      const futures = [jobs.echo(() => {}), jobs.giveFunction(), jobs.echo([Symbol()])];
      for (const future of futures) await assert.rejects(outcome(future), refused);
      await assert.rejects(outcome(jobs.missing()), /no function named 'missing'/);
      await assert.rejects(outcome(pool.submit(`${url}x`, 'add')), { code: 'ERR_MODULE_NOT_FOUND' });
      assert.throws(() => pool.submit(() => {}), /submit\(new URL/);
      await assert.rejects(outcome(jobs.nest(5000)), RangeError);
      assert.equal(await jobs.whoami(), worker);
    });

    withPool("a job's own messages to its parent do no harm", 1, async (jobs) => {
      const worker = await jobs.whoami();
      assert.equal(await jobs.postToParent(), 'posted');
      assert.equal(await jobs.whoami(), worker);
    });

    withPool('workers leave the listener limits of our output alone', 2, async (jobs) => {
      const limits = () => [process.stdout, process.stderr].map((stream) => stream.getMaxListeners());
      const before = limits();
      await gather([jobs.whoami(), jobs.whoami()]);
      assert.deepEqual(limits(), before);
    });

    withPool('shutdown finishes the jobs that it has, and takes no more', 1, async (jobs, pool) => {
      const futures = [jobs.nap(20), jobs.add(1, 2)];
      await pool.shutdown();
      assert.deepEqual(
        futures.map((future) => future.result()),
        [undefined, 3],
      );
      assert.throws(() => jobs.add(1, 2), InvalidStateError);
    });

    withPool('shutdown can cancel the waiting jobs, and need not wait', 1, async (jobs, pool) => {
      const [running, waiting] = [jobs.add(1, 2), jobs.add(3, 4)];
      await pool.shutdown({ wait: false, cancelFutures: true });
      assert.deepEqual([running.done(), waiting.cancelled(), await running], [false, true, 3]);
    });

    withPool('a cancelled disposal stops the jobs', 1, async (jobs, pool) => {
      const futures = [jobs.spin(), jobs.spin()];
      await assert.rejects(
        timeout(50, () => pool[Symbol.asyncDispose]()),
        TimeoutError,
      );
      assert.ok(futures.every((future) => future.cancelled()));
    });

    test('outside any task, disposal under an expired timeout stops the jobs', async () => {
      const pool = new Type();
      const job = pool.submit(url, 'spin');
      await assert.rejects(
        timeout(20, () => sleep(Infinity).finally(() => pool[Symbol.asyncDispose]())),
        TimeoutError,
      );
      assert.ok(job.cancelled());
    });

    test('all the output of a job reaches a slow reader, with the variable of node --watch set too', async () => {
      const env = { WATCH_REPORT_DEPENDENCIES: '1' };
      const { child, ended } = startProgram(`${preamble} await jobs.write(600_000);`, { env });
      child.stdout.pause();
      await until(() => child.stdout.readableLength >= child.stdout.readableHighWaterMark);
      await afterPolls();
      child.stdout.resume();
      assert.equal((await ended).stdout.length, 600_000);
    });

    test('a job keeps Node alive, and an idle pool does not', async () => {
      const { stdout, stderr, code } = await runProgram(`${preamble}
        await run(async () => console.log(String(await jobs.add(1, 2))));
        jobs.nap(100).then(() => console.log('done'));`);
      assert.deepEqual([stdout, stderr, code], ['3\ndone\n', '', 0]);
    });

    for (const [behaviour, cleanUp, signals] of [
      ['Ctrl-C during a long loop runs the clean-up and exits', 'await pool[Symbol.asyncDispose]()', 1],
      ['a second Ctrl-C exits at once', 'await pool[Symbol.asyncDispose](); await sleep(60_000)', 2],
    ]) {
      test(behaviour, async () => {
        const program = startProgram(`${preamble}
          await run(async () => {
            try { await jobs.announceAndSpin(); } finally { ${cleanUp.replace(/;|$/, "; console.log('cleaned up');")} }
          });`);
        await program.printed('spinning');
        program.child.kill('SIGINT');
        await program.printed('cleaned up');
        if (signals === 2) program.child.kill('SIGINT');
        const { signal, stdout, stderr } = await program.ended;
        assert.deepEqual([signal, stderr], ['SIGINT', '']);
        assert.equal(isRunning(stdout.match(/\d+/)[0]), false);
      });
    }
  });
}

test('a cancelled job stops running', async () => {
  const [pool, progress] = [new ThreadPoolExecutor(), counter()];
  const job = pool.submit(url, 'spin', progress);
  await until(() => progress[0] > 0);
  job.cancel();
  await assert.rejects(outcome(job), CancelledError);
  await pool.shutdown();
  const reached = progress[0];
  await afterPolls();
  assert.equal(progress[0], reached);
});

test('a queue reaches a thread of a pool as a queue, even if its job has to wait, but no process', async () => {
  const [queue, threads, processes] = [
    new SharedQueue(),
    new ThreadPoolExecutor({ maxWorkers: 1 }),
    new ProcessPoolExecutor(),
  ];
  await gather([1, 2].map((item) => threads.submit(url, 'call', queue, 'putSync', item)));
  assert.deepEqual([queue.getNowait(), queue.getNowait()], [1, 2]);
  await assert.rejects(outcome(processes.submit(url, 'echo', queue)), /no other process/);
  await Promise.all([threads.shutdown(), processes.shutdown()]);
});

test('a process that is killed fails its job with the signal', async () => {
  const pool = new ProcessPoolExecutor();
  await assert.rejects(outcome(pool.submit(url, 'killSelf')), { signal: 'SIGKILL' });
  await pool.shutdown();
});

for (const [ending, expected] of [
  ['process.exit()', 0],
  ["process.kill(process.pid, 'SIGKILL')", 'SIGKILL'],
]) {
  test(`a busy process does not outlive ${ending}`, async () => {
    const program = startProgram(`
      import { ProcessPoolExecutor } from 'asyncio-ts/threads';
      new ProcessPoolExecutor().submit('${url}', 'announceAndSpin');
      process.stdin.on('data', () => ${ending});`);
    await program.printed('spinning');
    program.child.stdin.write('now');
    const { code, signal, stdout } = await program.ended;
    assert.equal(signal ?? code, expected);
    await until(() => !isRunning(stdout.match(/\d+/)[0]));
  });
}

test('a busy process does not outlive the thread that owns its pool', async () => {
  const pids = new SharedQueue();
  const owner = startThread(url, 'ownBusyPool', [pids]);
  const pid = await pids.get();
  assert.ok(isRunning(pid));
  await owner.terminate();
  await until(() => !isRunning(pid));
});

test('100,000 waiting jobs can be cancelled', async () => {
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
  const [first, ...rest] = Array.from({ length: 100_000 }, (_, index) => pool.submit(url, 'add', index, 1));
  assert.ok(rest.toReversed().every((future) => future.cancel()));
  await pool.shutdown();
  assert.equal(first.result(), 1);
});

test('the default executor is made on first use, and can be replaced', async () => {
  const inThisProcess = new RegExp(`^${process.pid}/[1-9]`);
  assert.match(await toThread(url, 'whoami'), inThisProcess);
  const pool = new ProcessPoolExecutor({ maxWorkers: 1 });
  setDefaultExecutor(pool);
  assert.equal(await runInExecutor(null, url, 'whoami'), await runInExecutor(pool, url, 'whoami'));
  setDefaultExecutor(null);
  await pool.shutdown();
  assert.match(await toThread(url, 'whoami'), inThisProcess);
  assert.throws(() => toThread(() => 1), /toThread\(new URL/);
  assert.throws(() => runInExecutor(url, 'add'), /runInExecutor\(null, /);
  assert.throws(() => new ThreadPoolExecutor({ maxWorkers: 0 }), RangeError);
});
