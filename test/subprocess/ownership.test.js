import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { CancelledError, createSubprocessExec, createTask, map, PIPE, run, STDOUT, sleep, wait } from 'asyncio-ts';
import fc from 'fast-check';
import { ifLong, ifSlow } from '../support/long.js';
import { children, isRunning, stateOf } from '../support/processes.js';
import { startProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { real, virtual } from '../support/virtual.js';
import { openDescriptors, STUBBORN, started } from './support.js';

const dispose = (child) => child[Symbol.asyncDispose]();
const POLITE = 'trap "echo farewell; exit 7" TERM; echo $$; while :; do sleep 0.02; done';

test(
  'disposal sends SIGTERM and reaps, and what the child said last can still be read',
  real(async () => {
    const [child] = await started(POLITE);
    await Promise.all([dispose(child), dispose(child)]);
    assert.deepEqual([child.returncode, children(), String(await child.stdout.read())], [7, [], 'farewell\n']);
    await dispose(child);
  }),
);

test(
  'disposal sends SIGKILL after killTimeout, however often its task is cancelled',
  real(async (loop) => {
    const [child] = await started(STUBBORN, { killTimeout: 200 });
    const start = loop.time();
    const owner = createTask(() => sleep(Infinity).finally(() => dispose(child)));
    await sleep(0);
    while (owner.cancel()) await sleep(5);
    assert.ok(loop.time() - start >= 200);
    assert.deepEqual([child.returncode, owner.cancelled(), children()], [-9, true, []]);
  }),
);

test(
  'killTimeout is 5 s by the loop’s clock',
  virtual(async (loop) => {
    const [child] = await started(STUBBORN);
    await dispose(child);
    assert.deepEqual([child.returncode, loop.time()], [-9, 5000]);
  }),
);

test(
  'a cancellation that arrives during disposal is thrown by the next wait',
  real(async () => {
    const [child] = await started(STUBBORN, { killTimeout: 50 });
    const owner = createTask(() => dispose(child).then(() => sleep(60_000)));
    await sleep(0);
    owner.cancel();
    await assert.rejects(async () => await owner, CancelledError);
    assert.equal(child.returncode, -9);
  }),
);

test(
  'a child that is stopped, or blocked on a full pipe, still gets to end by itself',
  real(async () => {
    const [stopped] = await started(POLITE, { killTimeout: Infinity });
    stopped.sendSignal('SIGSTOP');
    await until(() => stateOf(stopped.pid) === 'T');
    await dispose(stopped);
    assert.equal(stopped.returncode, 7);

    const [talker] = await started('trap "exit 7" TERM; echo; head -c 800000 /dev/zero; while :; do sleep 0.02; done', {
      killTimeout: Infinity,
    });
    await until(() => !inspect(talker.stdout).includes('<0 bytes'));
    await dispose(talker);
    assert.deepEqual([talker.returncode, (await talker.stdout.read()).length], [7, 800_000]);
  }),
);

test(
  'a child that floods its pipe during disposal is cut off',
  real(async () => {
    const [child] = await started('trap "" TERM; echo; exec yes 2>/dev/null', { killTimeout: Infinity });
    await dispose(child);
    assert.ok((await child.stdout.read()).length < 2e6);
  }),
);

test(
  'with processGroup, disposal reaches the whole tree, even after the child has gone',
  real(async () => {
    for (const last of ['wait', 'exit']) {
      const [child, pid] = await started(`sh -c '${STUBBORN}' & ${last}`, { processGroup: true, killTimeout: 100 });
      if (last === 'exit') await child.wait();
      await dispose(child);
      assert.equal(isRunning(pid), false);
    }
  }),
);

test(
  'descendants get their time to end, and disposal takes no longer than they do',
  real(async () => {
    const slow = 'trap "sleep 0.2; echo farewell; exit" TERM; echo; while :; do sleep 0.02; done';
    const [child] = await started(`sh -c '${slow}' 2>/dev/null & wait`, { processGroup: true, killTimeout: Infinity });
    await dispose(child);
    assert.deepEqual([child.returncode, String(await child.stdout.read())], [-15, 'farewell\n']);
  }),
);

test(
  'with processGroup, a signal reaches the whole tree',
  real(async () => {
    const [child, pid] = await started('sleep 30 & echo $!; wait', { processGroup: true });
    child.kill();
    await child.communicate();
    await until(() => !isRunning(pid));
    assert.equal(child.returncode, -9);
  }),
);

test('the end of run disposes of the children that are left, and of what is left of their groups', async () => {
  const [[polite], [stubborn], [, orphan]] = await run(async () => {
    const all = [
      await started(POLITE),
      await started(STUBBORN, { killTimeout: 50 }),
      await started('sleep 30 >/dev/null & echo $!', { processGroup: true }),
    ];
    await all[2][0].communicate();
    return all;
  });
  assert.deepEqual([polite.returncode, stubborn.returncode, isRunning(orphan), children()], [7, -9, false, []]);
});

ifSlow(test)(
  'a task that is cancelled in the middle of a spawn leaves no child and no pipe',
  real(async () => {
    const before = openDescriptors();
    for (const stderr of [PIPE, STDOUT]) {
      let spawned = false;
      for (let steps = 0; !spawned; steps += 1 + (steps >> 3)) {
        const spawning = createTask(() => createSubprocessExec('sleep', ['30'], { stdin: PIPE, stdout: PIPE, stderr }));
        for (let step = 0; step < steps && !spawning.done(); step++)
          await (stderr === PIPE ? sleep(0) : new Promise(setImmediate));
        spawning.cancel();
        await wait([spawning]);
        spawned = !spawning.cancelled();
        if (spawned) await dispose(spawning.result());
        assert.deepEqual(children(), []);
        assert.ok(openDescriptors() <= before);
      }
    }
  }),
);

ifLong(test)(
  'a thousand spawns cancelled at random moments leave no process, zombie or descriptor',
  real(async () => {
    const plan = fc.record({
      command: fc.constantFrom(['sleep', ['30']], ['cat', []], ['yes', []], ['true', []], ['no-such-program', []]),
      stderr: fc.constantFrom(PIPE, STDOUT),
      processGroup: fc.boolean(),
      pauses: fc.array(fc.constantFrom(0, 0, 0, 1, 3), { maxLength: 6 }),
      cancels: fc.integer({ min: 1, max: 3 }),
    });
    const attempt = async ({ command, pauses, cancels, ...options }) => {
      const task = createTask(async () => {
        const child = await createSubprocessExec(...command, { stdin: PIPE, stdout: PIPE, ...options });
        await (command[0] === 'yes' ? child.wait() : child.communicate('input')).finally(() => dispose(child));
      });
      for (const pause of pauses) await sleep(pause);
      for (let count = 0; count < cancels; count++) await sleep(0, task.cancel());
      await wait([task]);
      return task.cancelled() ? 'cancelled' : (task.exception()?.code ?? task.exception() ?? 'done');
    };
    const before = openDescriptors();
    const outcomes = new Set();
    const plans = fc.sample(plan, { seed: 4, numRuns: 1000 });
    for await (const outcome of map(plans, attempt, { concurrency: 4 })) outcomes.add(outcome);
    assert.ok(outcomes.delete('cancelled'));
    assert.deepEqual(
      [...outcomes].filter((outcome) => outcome !== 'done' && outcome !== 'ENOENT'),
      [],
    );
    assert.deepEqual(children(), []);
    assert.ok(openDescriptors() <= before);
  }),
);

const PRELUDE = `
  import { createSubprocessShell, PIPE, run, sleep } from 'asyncio-ts';
  const start = async (script, options) => {
    const child = await createSubprocessShell(script, { stdout: PIPE, killTimeout: 100, ...options });
    console.log(String(await child.stdout.readline()).trim());
  };`;

test('a process that dies of the first signal leaves no child, whether or not a run owns it', async () => {
  const { child, printed, ended } = startProgram(`${PRELUDE}
    const stubborn = ${JSON.stringify(STUBBORN)};
    await start(stubborn);
    await run(async () => {
      await start(stubborn);
      await start(\`sh -c '\${stubborn}' & wait\`, { processGroup: true });
      console.log('ready');
      await sleep(60_000).finally(() => start(stubborn));
    });`);
  await printed('ready');
  child.kill('SIGTERM');
  const { signal, stdout, stderr } = await ended;
  assert.deepEqual([signal, stderr], ['SIGTERM', '']);
  assert.deepEqual(stdout.match(/\d+/g).map(isRunning), [false, false, false, false]);
});

test('process.exit and an uncaught error end the children too', async () => {
  for (const ending of ['process.exit(1)', 'setImmediate(() => { throw new Error("crash"); })']) {
    const { ended } = startProgram(`${PRELUDE}
      await run(async () => {
        await start('echo $$; exec sleep 100', { stderr: PIPE });
        ${ending};
        await sleep(60_000);
      });`);
    const { code, stdout } = await ended;
    assert.equal(code, 1);
    await until(() => !isRunning(stdout));
  }
});

test('a finished child is let go of without disposal', async () => {
  const { ended } = startProgram(
    `${PRELUDE}
    await run(async () => {
      const finish = async (options) => {
        const child = await createSubprocessShell('echo hello', { stdin: PIPE, stdout: PIPE, ...options });
        await child.communicate();
        return new WeakRef(child.stdout);
      };
      const readers = [await finish(), await finish({ processGroup: true, stderr: 'stdout' })];
      await finish();
      await finish();
      gc();
      console.log(...readers.map((reader) => reader.deref() === undefined), process.listenerCount('exit') - listeners);
    });`.replace('await run', "const listeners = process.listenerCount('exit'); await run"),
    { flags: ['--expose-gc'] },
  );
  assert.equal((await ended).stdout, 'true true 0\n');
});

for (const stuck of ['await sleep(60_000)', 'for (;;);']) {
  test(`a second Ctrl-C kills children that ignore SIGTERM, while clean-up is at ${stuck}`, async () => {
    const program = startProgram(`
      import { createSubprocessShell, PIPE, run, sleep } from 'asyncio-ts';
      const start = async (script, processGroup) => {
        const child = await createSubprocessShell(script, { stdout: PIPE, stderr: PIPE, processGroup });
        console.log(String(await child.stdout.readline()).trim());
      };
      await run(async () => {
        await start(${JSON.stringify(STUBBORN)}, false);
        await start('trap "" TERM; sleep 60 & echo $!; wait', true);
        console.log('ready');
        await sleep(60_000).catch(() => start(${JSON.stringify(STUBBORN)}, false));
        console.log('cleaning');
        ${stuck}
      });`);
    for (const cue of ['ready', 'cleaning']) {
      await program.printed(cue);
      program.child.kill('SIGINT');
    }
    const { signal, stdout } = await program.ended;
    const pids = stdout.match(/\d+/g);
    assert.deepEqual([signal, pids.length], ['SIGINT', 3]);
    await until(() => !pids.some(isRunning));
  });
}
