import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { execFileSync } from 'node:child_process';
import { closeSync, cpSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { currentTask, Event, newEventLoop, run, sleep } from 'asyncio-ts';
import { addReader, addWriter, removeReader, removeWriter, sockClose, socketpair, sockRecv } from 'asyncio-ts/lowlevel';
import { VirtualClock } from 'asyncio-ts/testing';
import { ifSlow } from '../../support/long.js';
import { root, runProgram } from '../../support/program.js';
import { until } from '../../support/until.js';
import { collectReports, strictRun } from '../../support/virtual.js';
import { pair } from './support.js';

function readByte(fd) {
  const byte = Buffer.alloc(1);
  return byte.toString('latin1', 0, readSync(fd, byte));
}

function folder(t) {
  const path = mkdtempSync(join(tmpdir(), 'asyncio-ts-'));
  t.after(() => rmSync(path, { recursive: true }));
  return path;
}

/** Resolves once the thread has been round at least once more. */
async function oneRound(t) {
  const [a, b] = pair(t);
  const received = sockRecv(a, 1);
  await sleep(1);
  writeSync(b, 'x');
  await received;
}

test('a reader is called with its arguments for as long as there is data, and no longer', (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    let text = '';
    addReader(a, (fd, mark) => (text += readByte(fd) + mark), a, '.');
    writeSync(b, 'abc');
    await until(() => text.length === 6);
    await oneRound(t);
    assert.equal(text, 'a.b.c.');
    assert.deepEqual([removeReader(a), removeReader(a)], [true, false]);
  }));

test('a reader and a writer of one descriptor are independent, and a new one replaces the old', (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    const calls = [];
    addReader(a, () => calls.push('old'));
    addReader(a, () => calls.push(readByte(a)));
    addWriter(a, () => calls.push(removeWriter(a)));
    await until(() => calls.length === 1);
    writeSync(b, 'x');
    await until(() => calls.length === 2);
    assert.deepEqual(calls, [true, 'x']);
  }));

test('a reader is not called once another has removed it, or taken its data', async (t) => {
  for (const spoil of [removeReader, readByte]) {
    await strictRun(async () => {
      const [[a, b], [c, d]] = [pair(t), pair(t)];
      let calls = 0;
      const onReady = (own, other) => {
        calls++;
        readByte(own);
        spoil(other);
      };
      for (const fd of [b, d]) writeSync(fd, 'x');
      addReader(a, onReady, a, c);
      addReader(c, onReady, c, a);
      await until(() => calls > 0);
      await oneRound(t);
      assert.equal(calls, 1);
    });
  }
});

test('a reader is called while other watchers come and go on every turn', (t) =>
  strictRun(async () => {
    const [[a, b], [other]] = [pair(t), pair(t)];
    let text = '';
    addReader(a, () => (text += readByte(a)));
    writeSync(b, 'x'.repeat(20));
    while (text.length < 20) {
      addReader(other, assert.fail);
      await new Promise(setImmediate);
      removeReader(other);
    }
    assert.equal(text, 'x'.repeat(20));
  }));

test('a named pipe and a regular file can be watched', (t) =>
  strictRun(async () => {
    const path = join(folder(t), 'fifo');
    execFileSync('mkfifo', [path]);
    const fds = [openSync(path, 'r+'), openSync(join(root, 'package.json'))];
    t.after(() => fds.map((fd) => closeSync(fd)));
    const seen = [];
    for (const fd of fds) addReader(fd, () => seen.push(readByte(fd)) && removeReader(fd));
    await until(() => seen.length === 1);
    writeSync(fds[0], 'p');
    await until(() => seen.length === 2);
    assert.deepEqual(seen, ['{', 'p']);
  }));

test("a reader runs in no task, with its adder's context, and goes on after it throws", (t) =>
  run(async () => {
    const reports = collectReports();
    const [a, b] = pair(t);
    const store = new AsyncLocalStorage();
    store.run('mine', addReader, a, () => {
      throw [readByte(a), store.getStore(), currentTask()];
    });
    writeSync(b, 'xy');
    await until(() => reports.length === 2);
    assert.deepEqual(reports[1].exception, ['y', 'mine', null]);
  }));

test('a task that waits for a reader is no deadlock on a virtual clock', (t) => {
  const [a, b] = pair(t);
  setTimeout(() => writeSync(b, 'x'), 100);
  const main = async () => {
    const ready = new Event();
    addReader(a, () => removeReader(a) && ready.set());
    await ready.wait();
    assert.equal(readByte(a), 'x');
  };
  return strictRun(main, { clock: new VirtualClock() });
});

test("a stopped loop's reader holds up no other, and is called when the loop runs again", (t) =>
  strictRun(async () => {
    const [a, b] = pair(t);
    const loop = newEventLoop();
    await loop.runUntilComplete(() => addReader(a, () => removeReader(a) && loop.stop()));
    writeSync(b, 'x');
    await oneRound(t);
    await loop.runForever();
    loop.close();
    assert.equal(readByte(a), 'x');
  }));

test('a descriptor closed under its reader is reported once, but sockClose just removes the reader', () =>
  run(async () => {
    const reports = collectReports();
    const [a, b] = socketpair();
    for (const fd of [a, b]) addReader(fd, assert.fail);
    closeSync(a);
    sockClose(b);
    await until(() => reports.length > 0);
    assert.deepEqual([removeReader(a), removeReader(b)], [false, false]);
    assert.deepEqual(
      reports.map((report) => report.exception.code),
      ['EBADF'],
    );
  }));

test('a closed descriptor and wrong arguments are errors', (t) => {
  const [a] = pair(t);
  for (const add of [addReader, addWriter]) {
    assert.throws(() => add(9999, () => {}), { code: 'EBADF', message: /descriptor 9999, which is closed/ });
    for (const fd of [-1, 1.5, 2 ** 32]) assert.throws(() => add(fd, () => {}), RangeError);
    assert.throws(() => add('0', () => {}), TypeError);
    assert.throws(() => add(a), /needs a function/);
  }
});

const PRELUDE = `
  import { run, sleep } from 'asyncio-ts';
  import { addReader, removeReader, socketpair, sockRecv, sockSendall } from 'asyncio-ts/lowlevel';
  const warmUp = async () => {
    const [a, b] = socketpair();
    await Promise.all([sockRecv(a, 1), sleep(5).then(() => sockSendall(b, 'x'))]);
  };`;

async function output(source, options) {
  const { code, stdout, stderr } = await runProgram(source, { timeout: 20_000, ...options });
  assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  return stdout.trim();
}

ifSlow(test)("idle watchers use no CPU, share one thread, and leave libuv's pool free", async () => {
  const source = `${PRELUDE}
    import { readdirSync, readFileSync } from 'node:fs';
    import { readdir } from 'node:fs/promises';
    await warmUp();
    const threads = async () => (await readdir('/proc/self/task')).length;
    const before = await threads();
    const fds = Array.from({ length: 200 }, () => socketpair()[0]);
    for (const fd of fds) addReader(fd, () => {});
    await warmUp();
    const otherThreads = () => readdirSync('/proc/self/task').filter((id) => id !== String(process.pid));
    const activity = () => otherThreads().map((id) => readFileSync('/proc/self/task/' + id + '/schedstat')).join();
    const newThreads = (await threads()) - before;
    // A poller that spins, or keeps waking up, never gets past this.
    for (let last = '', quiet = 0; quiet < 50; await sleep(1)) [last, quiet] = [activity(), last === activity() ? quiet + 1 : 0];
    console.log(newThreads);
    fds.forEach(removeReader);`;
  assert.equal(await output(source, { env: { UV_THREADPOOL_SIZE: '1' } }), '0');
});

test('a watcher keeps Node alive, and removing the last one lets it exit', async () => {
  const source = `${PRELUDE}
    const [fd] = socketpair();
    addReader(fd, () => {});
    setTimeout(() => console.log(removeReader(fd)), 300).unref();`;
  assert.equal(await output(source), 'true');
});

test('the end of run removes its watchers', async () => {
  const source = `${PRELUDE}
    await run(() => (addReader(socketpair()[0], () => {}), warmUp()));
    console.log('ended');`;
  assert.equal(await output(source), 'ended');
});

ifSlow(test)('process.exit and worker.terminate end a thread that has watchers', async () => {
  const watching = `${PRELUDE} addReader(socketpair()[0], () => {}); await warmUp(); await warmUp();`;
  assert.equal(await output(`${watching} process.exit(0);`), '');
  const inWorker = `${watching} (await import('node:worker_threads')).parentPort.postMessage('watching');`;
  const source = `
    import { Worker } from 'node:worker_threads';
    const worker = new Worker(${JSON.stringify(inWorker)}, { eval: true });
    worker.on('message', async (text) => (await worker.terminate(), console.log(text)));`;
  assert.equal(await output(source), 'watching');
});

test('without koffi the raw calls say what to install, and all else works', async (t) => {
  const cwd = folder(t);
  for (const name of ['dist', 'package.json']) cpSync(join(root, name), join(cwd, name), { recursive: true });
  const source = `
    import * as aio from 'asyncio-ts';
    import * as low from 'asyncio-ts/lowlevel';
    for (const name of Object.keys(low).filter((name) => /^sock|^(add|remove)(Reader|Writer)/.test(name))) {
      const error = await (async () => low[name](0, () => {}))().catch((error) => error);
      if (!error.message.startsWith(name) || !error.message.endsWith('npm install koffi')) throw error;
    }
    await aio.run(async () => {
      low.addSignalHandler('SIGHUP', () => {});
      const child = await aio.createSubprocessShell('printf wo; printf rks >&2', { stdout: aio.PIPE, stderr: aio.STDOUT });
      console.log(String((await child.communicate())[0]));
    });`;
  assert.equal(await output(source, { cwd, env: { NODE_PATH: '' } }), 'works');
});
