import assert from 'node:assert/strict';
import { pbkdf2 } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { createTask, DeadlockError, Event, gather, Lock, Queue, run, sleep } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { runProgram } from '../support/program.js';

const runVirtually = (main) => run(main, { clock: new VirtualClock() });

test('on the virtual clock, run cancels the tasks and rejects with the tree, although Node has other work', async (t) => {
  const unrelated = setInterval(() => {}, 1000);
  t.after(() => clearInterval(unrelated));
  const [a, b] = [new Lock(), new Lock()];
  const cross = (name, first, second) =>
    createTask(() => first.hold(() => sleep(1).then(() => second.acquire())), { name });
  await assert.rejects(
    runVirtually(() => gather([cross('north', a, b), cross('south', b, a)])),
    (error) => {
      assert.ok(error instanceof DeadlockError);
      return /north: waits for Lock held by south.*south: waits for Lock held by north/s.test(error.message);
    },
  );
});

test('it is a deadlock even if main swallows the cancellation or its clean-up gets stuck too', async () => {
  await assert.rejects(
    runVirtually(() => new Queue().get().catch(() => 'swallowed')),
    DeadlockError,
  );
  await assert.rejects(
    runVirtually(() => sleep(Infinity).finally(() => new Queue().get())),
    DeadlockError,
  );
});

for (const [name, schedule] of Object.entries({ timer: (fn) => setTimeout(fn, 30), immediate: setImmediate })) {
  test(`an event that a Node ${name} will set is no deadlock`, async () => {
    const event = new Event();
    assert.equal(await runVirtually(() => schedule(() => event.set()) && event.wait()), true);
  });
}

for (const [name, stuck, shown] of [
  ['a queue', 'new Queue().get()', /cleaned up\nDeadlockError.*\nmain: waits for Queue.get/],
  [
    'a foreign promise that nothing can settle',
    'new Promise(() => {})',
    /DeadlockError.*\nmain: waits for a foreign promise/,
  ],
  [
    'a nested run',
    'run(() => new Queue().get())',
    /cleaned up\nDeadlockError.*\nmain \(started by main\): waits for Queue.get/,
  ],
]) {
  test(`on the real clock, waiting for ${name} is reported when Node runs out of work`, async () => {
    const { code, stdout } = await runProgram(`
      import { Queue, run } from 'asyncio-ts';
      await run(() => ${stuck}.finally(() => console.log('cleaned up'))).catch((error) => console.log(String(error)));`);
    assert.equal(code, 0);
    assert.match(stdout, shown);
  });
}

for (const [name, work] of Object.entries({
  crypto: () => promisify(pbkdf2)('secret', 'salt', 100_000, 8, 'sha256'),
  zlib: () => promisify(gzip)(Buffer.alloc(10_000_000)),
  file: async () => {
    for (let round = 0; round < 20; round++) await stat('.');
  },
})) {
  test(`a ${name} job beside a wait of ours is no deadlock on a virtual clock`, async () => {
    await stat('.');
    const event = new Event();
    const main = () => Promise.all([work().then(() => event.set()), event.wait()]);
    await run(main, { clock: new VirtualClock() });
    assert.ok(event.isSet());
  });
}
