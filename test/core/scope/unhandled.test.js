// Which unhandled rejections are hidden, which are reported, and which end the process as they always did.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runProgram } from '../../support/program.js';

const run = (source, options) =>
  runProgram(
    `import { deadline, sleep, timeout } from 'asyncio-ts';
    const load = async () => { await sleep(1e6); };
    const cancel = (fn) => timeout(1, () => void fn() ?? load()).catch(() => {});
    ${source};
    await sleep(20);`,
    options,
  );

describe('hidden', { concurrency: 2 }, () => {
  for (const [name, [source, options]] of Object.entries({
    'a Promise.any of cancelled calls': ['await cancel(() => Promise.any([load(), load()]))'],
    'in strict mode, named in quotes': [
      'await cancel(load)',
      { env: { NODE_OPTIONS: '--unhandled-rejections="strict"' } },
    ],
    'after execa has run a command between the cancellation and the rejection': [
      `import { execa } from 'execa';
      const go = Promise.withResolvers?.() ?? {}; go.promise ??= new Promise((resolve) => (go.resolve = resolve));
      await cancel(() => go.promise.then(load));
      await execa(process.execPath, ['--version']);
      go.resolve()`,
    ],
    'after signal-exit has come and gone': [
      `import { load as hook, unload } from 'signal-exit';
      let go;
      await cancel(() => new Promise((resolve) => (go = resolve)).then(load));
      hook(); unload(); go()`,
    ],
  })) {
    test(name, async () => {
      const { code, stderr } = await run(source, options);
      assert.deepEqual([code, stderr], [0, '']);
    });
  }
});

describe('reported, without ending the process', { concurrency: 2 }, () => {
  for (const mode of ['throw', 'strict']) {
    const flags = [`--unhandled-rejections=${mode}`];
    test(`the user's own error around a cancellation, in the mode ${mode}`, async () => {
      const { code, stderr } = await run(
        `await cancel(() => load().catch((cause) => { throw new Error('rollback failed', { cause }); }))`,
        { flags },
      );
      assert.deepEqual([code, stderr.match(/Error: rollback failed/g).length], [0, 1]);
    });

    test(`the rejection of a bystander outside any scope, in the mode ${mode}`, async () => {
      const { code, stderr } = await run(
        `let shared; deadline(5, () => (shared = load())).catch(() => {}); (async () => await shared)()`,
        { flags },
      );
      assert.deepEqual([code, stderr.match(/cancelled for another caller/g).length], [0, 1]);
    });
  }
});

test('an error whose getters throw ends the process as itself', async () => {
  const { code, stderr } = await run(`await cancel(load);
    process.on('unhandledRejection', (error) => { console.error('heard', error.message); process.exitCode = 7; });
    Promise.reject(Object.defineProperty(new Error('odd'), 'code', { get() { throw new Error('getter'); } }))`);
  assert.deepEqual([code, stderr], [7, 'heard odd\n']);
});

test('a cancellation does not turn on the tracking of promises', async () => {
  const { stdout } = await run(`import { executionAsyncId } from 'node:async_hooks';
    const tracked = async () => { await undefined; return executionAsyncId() !== 0; };
    await timeout(1e6, () => {});
    const before = await tracked();
    await cancel(load);
    console.log(before === (await tracked()))`);
  assert.equal(stdout, 'true\n');
});
