import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ifSlow } from '../support/long.js';
import { runProgram } from '../support/program.js';

const COUNT = process.env.LONG ? 1_000_000 : 100_000;

/** What each repetition does. Leaking even one pointer for each would show as 8 bytes. */
const REPEATED = {
  'finished tasks and timeouts': 'await createTask(() => timeout(3_600_000, () => sleep(0)))',
  'finished deadlines': 'await deadline(3_600_000, (signal) => sleep(0, signal))',
  'tasks that take one long-lived signal': 'await createTask(() => cancelOn(signal, () => {}), { signal })',
  'cancelled sleepers and getters': `
    const tasks = [createTask(() => sleep(3_600_000)), createTask(() => queue.get())];
    await sleep(0);
    for (const task of tasks) task.cancel();`,
  'abandoned waits for one long-lived future': 'shield(never).cancel(); await wait([never], { timeout: 0 })',
  'tasks in one long-lived group': 'await group.createTask(() => {})',
  'tasks that each start the next': `
    await new Promise((resolve) => relay(count, () => (resolve(), sleep(3_600_000))));
    count = 0;`,
};

for (const [name, code] of Object.entries(REPEATED)) {
  ifSlow(test)(`the heap stays flat under ${name}`, async () => {
    const { stdout, stderr } = await runProgram(
      `import { cancelOn, createTask, deadline, Future, Queue, run, shield, sleep, taskGroup, timeout, wait } from 'asyncio-ts';
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      await run(() => taskGroup(async (group) => {
        const [{ signal }, queue, never] = [new AbortController(), new Queue(), new Future()];
        const relay = (left, done) => void createTask(() => (left > 0 ? relay(left - 1, done) : done()));
        const repeat = async (count) => { while (count-- > 0) { ${code} } };
        await repeat(5000);
        const before = heap();
        await repeat(${COUNT});
        console.log((heap() - before) / ${COUNT});
        process.exit(0);
      }));`,
      { flags: ['--expose-gc'], timeout: 300_000 },
    );
    assert.equal(stderr, '');
    assert.ok(Number.parseFloat(stdout) < 7, `${stdout.trim()} bytes for each`);
  });
}
