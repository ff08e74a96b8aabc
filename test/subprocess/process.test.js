import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { closeSync, mkdtempSync, openSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import {
  CancelledError,
  createSubprocessExec,
  createSubprocessShell,
  createTask,
  DEVNULL,
  formatTaskTree,
  InvalidStateError,
  LimitOverrunError,
  PIPE,
  STDOUT,
  StreamReader,
  StreamWriter,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { ifSlow } from '../support/long.js';
import { children, isRunning, stateOf } from '../support/processes.js';
import { runProgram } from '../support/program.js';
import { afterPolls, until } from '../support/until.js';
import { real, virtual } from '../support/virtual.js';
import { openDescriptors, started } from './support.js';

const folder = realpathSync(mkdtempSync(join(tmpdir(), 'asyncio-ts-')));
after(() => rmSync(folder, { recursive: true }));

const PIPES = { stdin: PIPE, stdout: PIPE, stderr: PIPE };
const texts = (outputs) => outputs.map((output) => output?.toString() ?? null);
const ALTERNATING = 'i=0; while [ $i -lt 500 ]; do echo out $i; echo err $i >&2; i=$((i + 1)); done';
const ALTERNATED = Array.from({ length: 500 }, (_, index) => `out ${index}\nerr ${index}\n`).join('');

/** Whether a process that writes without pause is asleep, and has written nothing while we had the chance to read. */
async function isBlocked({ pid }) {
  const written = () => readFileSync(`/proc/${pid}/io`, 'latin1').match(/wchar: (\d+)/)[1];
  const before = written();
  await afterPolls();
  return before > 0 && before === written() && stateOf(pid) === 'S';
}

test(
  'a child is talked to through the same streams as a socket',
  real(async () => {
    const child = await createSubprocessExec('cat', [], { stdin: PIPE, stdout: PIPE });
    assert.ok(child.stdin instanceof StreamWriter && child.stdout instanceof StreamReader);
    assert.deepEqual([child.stderr, child.returncode], [null, null]);
    child.stdin.write('one\ntwo');
    await child.stdin.drain();
    assert.equal(String(await child.stdout.readline()), 'one\n');
    child.stdin.writeEof();
    assert.equal(String(await child.stdout.read()), 'two');
    assert.deepEqual([await child.wait(), await child.wait(), child.returncode], [0, 0, 0]);
  }),
);

test(
  'returncode is the exit code, or minus the signal',
  real(async () => {
    assert.equal(await (await createSubprocessShell('exit 3')).wait(), 3);
    assert.equal(await (await createSubprocessShell('')).wait(), 0);
    for (const [send, code] of [
      [(child) => child.terminate(), -15],
      [(child) => child.kill(), -9],
      [(child) => child.sendSignal('SIGHUP'), -1],
      [(child) => child.sendSignal(2), -2],
    ]) {
      const child = await createSubprocessExec('sleep', ['30']);
      assert.throws(() => child.sendSignal('SIGNOPE'), /unknown signal 'SIGNOPE'/);
      send(child);
      assert.equal(await child.wait(), code);
    }
  }),
);

test(
  'signalling a child that has exited does nothing',
  real(async () => {
    const [child, pid] = await started('sleep 30 & echo $!', { processGroup: true });
    await child.wait();
    child.terminate();
    child.kill();
    child.sendSignal('SIGINT');
    await afterPolls();
    assert.deepEqual([child.returncode, isRunning(pid)], [0, true]);
  }),
);

test(
  'cwd and env are the child’s',
  real(async () => {
    for (const cwd of [folder, pathToFileURL(folder)]) {
      const child = await createSubprocessShell('pwd; echo "$ONLY$HOME"', { stdout: PIPE, cwd, env: { ONLY: 'this' } });
      assert.deepEqual(texts(await child.communicate()), [`${folder}\nthis\n`, null]);
    }
  }),
);

test('the streams are inherited by default, and STDOUT follows an inherited stdout', async () => {
  const { stdout, stderr } = await runProgram(`
    import { createSubprocessShell, DEVNULL, STDOUT } from 'asyncio-ts';
    for (const options of [{}, { stderr: STDOUT }, { stdout: DEVNULL, stderr: STDOUT }]) {
      await (await createSubprocessShell('echo out; echo err >&2', options)).wait();
    }`);
  assert.deepEqual([stdout, stderr], ['out\nout\nerr\n', 'err\n']);
});

test(
  'descriptors are passed on, and stay open',
  real(async () => {
    const [source, sink] = [join(folder, 'in'), join(folder, 'out')];
    writeFileSync(source, 'input\n');
    const [stdin, stdout] = [openSync(source), openSync(sink, 'w')];
    await (await createSubprocessShell(`cat; ${ALTERNATING}`, { stdin, stdout, stderr: STDOUT })).wait();
    for (const fd of [stdin, stdout]) closeSync(fd);
    assert.equal(readFileSync(sink, 'utf8'), `input\n${ALTERNATED}`);
  }),
);

test(
  'stderr: STDOUT is one blocking channel, which keeps the order',
  real(async () => {
    const options = { stdin: DEVNULL, stdout: PIPE, stderr: STDOUT };
    const child = await createSubprocessShell(`cat; ${ALTERNATING}`, options);
    assert.deepEqual(texts(await child.communicate()), [ALTERNATED, null]);

    const links = await createSubprocessExec('readlink', ['/proc/self/fd/1', '/proc/self/fd/2'], options);
    const [first, second] = String((await links.communicate())[0]).split('\n');
    assert.equal(first, second);

    const flood = await createSubprocessExec('head', ['-c', '5000000', '/dev/zero'], options);
    await until(() => isBlocked(flood));
    assert.deepEqual([(await flood.communicate())[0].length, flood.returncode], [5e6, 0]);
  }),
);

ifSlow(test)(
  '100 MB through cat comes back identical',
  real(async () => {
    const input = randomBytes(100e6);
    const [output, errors] = await (await createSubprocessExec('cat', [], PIPES)).communicate(input);
    assert.ok(output.equals(input));
    assert.equal(errors.length, 0);
  }),
);

test(
  'communicate never deadlocks, whichever pipe fills first',
  real(async () => {
    const script = 'head -c 3000000 /dev/zero >&2; head -c 2000000 /dev/zero; cat >&2';
    const outputs = await (await createSubprocessShell(script, PIPES)).communicate(Buffer.alloc(1e6));
    assert.deepEqual(
      outputs.map((output) => output.length),
      [2e6, 4e6],
    );
  }),
);

test(
  'communicate with no input closes stdin',
  real(async () => {
    assert.deepEqual(texts(await (await createSubprocessExec('cat', [], PIPES)).communicate()), ['', '']);
  }),
);

test(
  'communicate sends 10 MB to a child that exits without reading, and returns normally',
  real(async () => {
    for (const exitFirst of [false, true]) {
      const child = await createSubprocessShell('echo bye', PIPES);
      if (exitFirst) await child.wait();
      assert.deepEqual(texts(await child.communicate(Buffer.alloc(10e6))), ['bye\n', '']);
    }
  }),
);

test(
  'drain throws when the child stops reading for good',
  real(async () => {
    for (const script of ['exec sleep 30 <&-', 'sleep 0.05', 'exec 3<&0; sleep 30 & sleep 0.05']) {
      const child = await createSubprocessShell(script, { stdin: PIPE, processGroup: true });
      await assert.rejects(
        async () => {
          child.stdin.write(Buffer.alloc(10e6));
          await child.stdin.drain();
        },
        { code: /EPIPE|ECONNRESET/ },
      );
    }
  }),
);

test(
  'a cancelled wait or communicate leaves the child running, and loses none of its output',
  real(async () => {
    const script = 'echo ready; echo out; exec >&-; head -c 1000000 /dev/zero >&2; kill -STOP $$; echo end >&2';
    for (const finish of [
      (child) => child.communicate(),
      (child) => Promise.all([child.stdout.read(), child.stderr.read()]),
    ]) {
      const [child] = await started(script, { stderr: PIPE });
      const talking = createTask(() => child.communicate());
      await until(() => readFileSync(`/proc/${child.pid}/stat`, 'utf8').includes(') T '));
      talking.cancel();
      await assert.rejects(async () => await talking, CancelledError);
      await assert.rejects(
        timeout(5, () => child.wait()),
        TimeoutError,
      );
      assert.equal(child.returncode, null);
      child.sendSignal('SIGCONT');
      assert.deepEqual(texts(await finish(child)), ['out\n', `${'\0'.repeat(1e6)}end\n`]);
    }
  }),
);

test(
  'communicate cancelled at any step either gives the output or leaves it, and sends its input once',
  real(async () => {
    for (let steps = 0; steps < 12; steps++) {
      const child = await createSubprocessShell('echo out; echo err >&2', { stdout: PIPE, stderr: PIPE });
      await child.wait();
      const talking = createTask(() => child.communicate());
      for (let step = 0; step < steps; step++) await sleep(0);
      talking.cancel();
      assert.deepEqual(texts(await talking.catch(() => child.communicate())), ['out\n', 'err\n']);
    }
    const child = await createSubprocessShell('kill -STOP $$; wc -c', PIPES);
    await until(() => stateOf(child.pid) === 'T');
    await assert.rejects(
      timeout(1, () => child.communicate(Buffer.alloc(5e6))),
      TimeoutError,
    );
    await assert.rejects(child.communicate('more'), InvalidStateError);
    child.sendSignal('SIGCONT');
    assert.deepEqual(texts(await child.communicate()), ['5000000\n', '']);
  }),
);

test(
  'wait returns when a killed child exits, though its own child still holds the pipes',
  real(async () => {
    const [child, pid] = await started('sleep 30 & echo $!; wait', PIPES);
    child.kill();
    assert.equal(await child.wait(), -9);
    assert.ok(isRunning(pid));
    await child[Symbol.asyncDispose]();
    assert.equal((await child.stdout.read()).length, 0);
    process.kill(Number(pid));
  }),
);

test(
  'the output of a child that has exited is still there, even if it is more than a pipe holds',
  real(async () => {
    const child = await createSubprocessShell('echo out; head -c 300000 /dev/zero >&2', { ...PIPES, limit: 16 });
    await child.wait();
    await afterPolls();
    assert.deepEqual(texts([await child.stdout.read(), await child.stderr.read()]), ['out\n', '\0'.repeat(3e5)]);
  }),
);

test(
  'unread output is held back, even after the child has exited',
  real(async () => {
    const script = 'head -c 50000000 /dev/zero & echo $! >&2';
    const child = await createSubprocessShell(script, { stdout: PIPE, stderr: PIPE, processGroup: true });
    const pid = Number(await child.stderr.readline());
    await child.wait();
    await until(() => isBlocked({ pid }));
    assert.equal((await child.stdout.read()).length, 50e6);
  }),
);

test(
  'limit bounds a line',
  real(async () => {
    const child = await createSubprocessExec('echo', ['x'.repeat(100)], { stdout: PIPE, limit: 10 });
    await assert.rejects(child.stdout.readline(), LimitOverrunError);
  }),
);

test(
  'a virtual clock waits for a child, which the task tree names',
  virtual(async () => {
    const child = await createSubprocessExec('sleep', ['0.2']);
    const waiting = createTask(() => child.wait());
    await sleep(0);
    assert.match(formatTaskTree(), new RegExp(`process ${child.pid}`));
    assert.equal(await waiting, 0);
  }),
);

test(
  'createSubprocessExec gives nothing to a shell',
  real(async () => {
    await assert.rejects(createSubprocessExec('echo hello'), { code: 'ENOENT' });
    const script = join(folder, 'script');
    writeFileSync(script, 'exit 5\n', { mode: 0o755 });
    const ways = [[script], ['./script', [], { cwd: folder }], ['script', [], { env: { PATH: `/missing:${folder}` } }]];
    for (const way of ways) await assert.rejects(createSubprocessExec(...way), { code: 'ENOEXEC', path: way[0] });
    writeFileSync(script, '#!/bin/sh\nexit 5\n');
    for (const way of ways) assert.equal(await (await createSubprocessExec(...way)).wait(), 5);
    const child = await createSubprocessExec('echo', ['$HOME; *'], { stdout: PIPE, shell: true });
    assert.deepEqual(texts(await child.communicate()), ['$HOME; *\n', null]);
  }),
);

test(
  'a spawn that fails names the thing at fault, and leaves nothing behind',
  real(async () => {
    const [missing, plain] = [join(folder, 'missing'), join(folder, 'plain')];
    writeFileSync(plain, 'echo hello');
    const before = openDescriptors();
    for (const stderr of [PIPE, STDOUT]) {
      for (const [program, cwd, code, path] of [
        ['no-such-program', folder, 'ENOENT', 'no-such-program'],
        ['true', missing, 'ENOENT', missing],
        ['true', pathToFileURL(missing), 'ENOENT', missing],
        ['true', plain, 'ENOTDIR', plain],
        [plain, undefined, 'EACCES', plain],
        [folder, undefined, 'EACCES', folder],
      ]) {
        const message = new RegExp(`^createSubprocessExec could not .*'${path}'`);
        await assert.rejects(createSubprocessExec(program, [], { ...PIPES, stderr, cwd }), { code, path, message });
      }
    }
    await assert.rejects(createSubprocessShell('true', { cwd: missing }), { code: 'ENOENT', path: missing });
    await assert.rejects(createSubprocessExec('true', ['x'.repeat(1e6)], PIPES), { code: 'E2BIG' });
    await assert.rejects(createSubprocessExec('true', [], { stdout: 9999 }), {
      code: 'EBADF',
      message: /descriptor 9999 as stdout/,
    });
    assert.ok(openDescriptors() <= before);
    assert.deepEqual(children(), []);
  }),
);

test(
  'running out of descriptors rejects the spawn, at whichever step',
  real(async () => {
    const source = `
    import { closeSync, openSync } from 'node:fs';
    import { createSubprocessExec, PIPE, STDOUT } from 'asyncio-ts';
    const talk = async () => (await createSubprocessExec('echo', ['fine'], { stdout: PIPE, stderr: STDOUT })).communicate();
    await talk();
    const outcomes = new Set();
    const held = [];
    try { for (;;) held.push(openSync('/dev/null')); } catch {}
    for (let free = 0; free < 8; free++, closeSync(held.pop())) {
      outcomes.add(await talk().then(([output]) => String(output).trim(), (error) => error.code));
    }
    console.log(...outcomes);`;
    const args = ['-c', 'ulimit -n 100; exec "$@"', 'sh', process.execPath, '--input-type=module', '--eval', source];
    assert.deepEqual(texts(await (await createSubprocessExec('sh', args, PIPES)).communicate()), ['EMFILE fine\n', '']);
  }),
);

test(
  'wrong arguments reject before anything starts',
  real(async () => {
    for (const [args, message] of [
      [[5], /program of createSubprocessExec got 5/],
      [[''], /got ''/],
      [['ls', '-l'], /array of arguments but got '-l'/],
      [['ls', { stdout: PIPE }], /array of arguments/],
      [['ls', [1]], /Argument 0 .* got 1/],
      [['ls', ['a\0']], /no NUL/],
      [['ls', [], null], /options object/],
      [['ls', [], { stdout: STDOUT }], /stdout of createSubprocessExec got 'stdout'/],
      [['ls', [], { stdin: -1 }], /stdin of createSubprocessExec got -1/],
      [['ls', [], { killTimeout: -1 }], /killTimeout/],
      [['ls', [], { limit: 0 }], /limit/],
      [['ls', [], { env: 'A=b' }], /env/],
      [['ls', [], { processGroup: 0 }], /processGroup/],
    ]) {
      await assert.rejects(createSubprocessExec(...args), message);
    }
    assert.deepEqual(children(), []);
    await assert.rejects((await createSubprocessExec('true')).communicate('lost'), /stdin: PIPE/);
    const child = await createSubprocessExec('cat', [], PIPES);
    await assert.rejects(child.communicate(5), TypeError);
    assert.deepEqual(texts(await child.communicate('kept')), ['kept', '']);
  }),
);

test(
  'a child can open its pipes as /dev/stdin, /dev/stdout and /dev/stderr, even once its input is closed',
  real(async () => {
    const script = 'cat /dev/stdin /dev/stdin > /dev/stdout; echo oops > /dev/stderr';
    const apart = await createSubprocessShell(script, { stdin: PIPE, stdout: PIPE, stderr: PIPE });
    assert.deepEqual((await apart.communicate('in\n')).map(String), ['in\n', 'oops\n']);
    const merged = await createSubprocessShell(script, { stdin: PIPE, stdout: PIPE, stderr: STDOUT });
    assert.equal(String((await merged.communicate('in\n'))[0]), 'in\noops\n');
  }),
);

test(
  'a child that a real-time signal kills has that signal as its returncode',
  real(async () => {
    for (const [script, expected] of [
      ['kill -34 $$', -34],
      ['echo last words; kill -64 $$', -64],
      ['exit 34', 34],
      ['exit 0', 0],
    ]) {
      for (let round = 0; round < 5; round++) {
        assert.equal(await (await createSubprocessShell(script, { stdout: PIPE })).wait(), expected);
      }
    }
  }),
);
