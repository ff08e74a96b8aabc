import assert from 'node:assert/strict';
import { test } from 'node:test';
import { run } from 'asyncio-ts';
import { startProgram } from '../../support/program.js';

const PRELUDE = `
  import { createTask, Event, run, sleep } from 'asyncio-ts';
  const raise = (signal) => void process.kill(process.pid, signal);
  const work = async (cleanUp = () => console.log('cleaned')) => {
    try {
      console.log('ready');
      await sleep(60_000);
    } finally {
      await cleanUp();
    }
  };`;

/** Runs `source`, sends each signal once its cue is printed, and gives how it ended and the lines after "ready". */
async function interrupt(source, ...steps) {
  const { child, printed, ended } = startProgram(PRELUDE + source, { timeout: 20_000 });
  for (const [cue, signal] of steps) {
    await printed(cue);
    child.kill(signal);
  }
  const { code, signal, stdout, stderr } = await ended;
  assert.equal(stderr, '');
  return [signal ?? code, ...stdout.split('\n').filter((line) => line !== '' && line !== 'ready')];
}

const CTRL_C = ['ready', 'SIGINT'];

for (const signal of ['SIGINT', 'SIGTERM']) {
  test(`${signal} cancels main, and the process dies of it in silence after all clean-up`, async () => {
    const source = `
      await run(async () => {
        createTask(() => work(() => sleep(20).then(() => console.log('task cleaned'))));
        await sleep(60_000).catch((error) => { console.log(error.cause); throw error; });
      }).finally(() => console.log('never'));`;
    assert.deepEqual(await interrupt(source, ['ready', signal]), [signal, signal, 'task cleaned']);
  });
}

test('a second signal exits at once, even if clean-up never gives way', async () => {
  for (const stuck of ['await sleep(60_000)', 'for (;;);']) {
    const source = `await run(() => work(async () => { console.log('cleaning'); ${stuck} }));`;
    assert.deepEqual(await interrupt(source, CTRL_C, ['cleaning', 'SIGTERM']), ['SIGTERM', 'cleaning']);
  }
});

test('a main that catches the cancellation decides the outcome, and the next run is interruptible again', async () => {
  const source = `
    console.log(await run(() => work().catch(() => 'result')));
    console.log(await run(() => { raise('SIGINT'); return work(() => { throw 'error'; }); }).catch(String));
    await run(() => { raise('SIGTERM'); return work(); });`;
  assert.deepEqual(await interrupt(source, CTRL_C), ['SIGTERM', 'cleaned', 'result', 'error', 'cleaned']);
});

test('a signal that comes too late to cancel main is not lost', async () => {
  assert.deepEqual(await interrupt(`await run(() => raise('SIGINT')); console.log('never');`), ['SIGINT']);
  const duringCleanUp = `
    const cleanUp = async () => { raise('SIGINT'); await sleep(50); console.log('cleaned'); };
    await run(async () => { createTask(() => work(cleanUp)); await sleep(0); });
    console.log('never');`;
  assert.deepEqual(await interrupt(duringCleanUp), ['SIGINT', 'cleaned']);
});

test('with handleSignals: false, the signal kills at once', async () => {
  assert.deepEqual(await interrupt('await run(() => work(), { handleSignals: false });', CTRL_C), ['SIGINT']);
});

test("the user's own listener turns the cancellation off, whenever and however it was added", async () => {
  const main = `async () => { INSIDE; console.log('ready'); await heard.wait(); await sleep(10); console.log('done'); }`;
  for (const [outside, inside] of [
    [`process.on('SIGINT', () => heard.set())`, ''],
    [`process.once('SIGINT', () => heard.set())`, ''],
    ['', `process.once('SIGINT', () => heard.set())`],
  ]) {
    const source = `
      const heard = new Event();
      const alive = setInterval(() => {}, 1000);
      ${outside};
      await run(${main.replace('INSIDE', inside)});
      clearInterval(alive);`;
    assert.deepEqual(await interrupt(source, CTRL_C), [0, 'done']);
  }
});

test('runs side by side and nested all clean up before the process dies', async () => {
  const source = `
    const after = (ms, text) => () => sleep(ms).then(() => console.log(text));
    run(() => work(after(0, 'first')));
    run(() => run(() => work(after(100, 'nested'))));`;
  assert.deepEqual(await interrupt(source, ['ready\nready', 'SIGINT']), ['SIGINT', 'first', 'nested']);
});

test('all that clean-up prints gets through a pipe', async () => {
  const source = `await run(() => work(() => console.log('x'.repeat(4e6))));`;
  const [signal, line] = await interrupt(source, CTRL_C);
  assert.deepEqual([signal, line.length], ['SIGINT', 4e6]);
});

test('the hooks of signal-exit run after clean-up', async () => {
  const source = `
    import { onExit } from 'signal-exit';
    onExit((_, signal) => console.log('hook', signal));
    await run(() => work());`;
  assert.deepEqual(await interrupt(source, CTRL_C), ['SIGINT', 'cleaned', 'hook SIGINT']);
});

test("process.emit('SIGINT'), as programs on Windows forward Ctrl-C, counts as the signal", async () => {
  const source = `await run(() => { setImmediate(() => process.emit('SIGINT')); return work(); });`;
  assert.deepEqual(await interrupt(source), ['SIGINT', 'cleaned']);
});

test('a run leaves no listener behind', async () => {
  const count = () => process.listenerCount('SIGINT') + process.listenerCount('SIGTERM');
  const before = count();
  await Promise.all([run(() => {}), run(() => {})]);
  assert.equal(count(), before);
});
