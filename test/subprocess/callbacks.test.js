import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { currentTask, Event, run, STDOUT } from 'asyncio-ts';
import { subprocessExec, subprocessShell } from 'asyncio-ts/lowlevel';
import { children } from '../support/processes.js';
import { collectReports, real } from '../support/virtual.js';

class Recorder {
  calls = [];
  output = { 1: '', 2: '' };
  lost = new Event();

  connectionMade() {
    this.calls.push('made');
  }
  pipeDataReceived(fd, data) {
    this.output[fd] += data;
  }
  pipeConnectionLost(fd, error) {
    this.calls.push(`pipe ${fd} ${error}`);
  }
  processExited() {
    this.calls.push('exited');
  }
  pauseWriting() {
    this.calls.push('pause');
  }
  resumeWriting() {
    this.calls.push('resume');
  }
  connectionLost(error) {
    this.calls.push(`lost ${error}`);
    this.lost.set();
  }
}

const recorder = () => new Recorder();

test(
  'a protocol hears of everything once, with connectionMade first and connectionLost last',
  real(async () => {
    const [transport, protocol] = await subprocessShell(recorder, 'wc -c; echo $$ >&2; exit 3');
    assert.deepEqual([transport.getReturncode(), transport.isClosing()], [null, false]);
    transport.getPipeTransport(0).write(Buffer.alloc(5e6));
    assert.ok(transport.getWriteBufferSize() > 0);
    transport.getPipeTransport(0).close();
    await protocol.lost.wait();
    const { calls, output } = protocol;
    assert.deepEqual([calls.shift(), calls.pop()], ['made', 'lost null']);
    assert.deepEqual(calls.sort(), ['exited', 'pause', 'pipe 0 null', 'pipe 1 null', 'pipe 2 null', 'resume']);
    assert.deepEqual(output, { 1: '5000000\n', 2: `${transport.getPid()}\n` });
    assert.deepEqual([transport.getReturncode(), transport.isClosing()], [3, true]);
  }),
);

test(
  'a stream that is inherited or merged has no pipe',
  real(async () => {
    const [transport, protocol] = await subprocessShell(recorder, 'echo 1; echo 2 >&2', {
      stdin: null,
      stderr: STDOUT,
    });
    await protocol.lost.wait();
    assert.deepEqual([transport.getPipeTransport(0), transport.getPipeTransport(2)], [null, null]);
    assert.deepEqual(protocol.output, { 1: '1\n2\n', 2: '' });
  }),
);

test(
  'close kills the child',
  real(async () => {
    const [transport, protocol] = await subprocessExec(recorder, 'sleep', ['30']);
    transport.close();
    await protocol.lost.wait();
    assert.deepEqual([transport.getReturncode(), children()], [-9, []]);
  }),
);

test(
  "callbacks run in no task, with their starter's context",
  real(async () => {
    const store = new AsyncLocalStorage();
    const seen = [];
    const note = () => seen.push([store.getStore(), currentTask()]);
    const factory = () =>
      Object.assign(recorder(), { connectionMade: note, pipeDataReceived: note, processExited: note });
    const [, protocol] = await store.run('mine', subprocessExec, factory, 'echo');
    await protocol.lost.wait();
    assert.deepEqual(seen, Array(3).fill(['mine', null]));
  }),
);

test('a callback that throws is reported, and ends the child', () =>
  run(async () => {
    const reports = collectReports();
    for (const name of ['connectionMade', 'pipeDataReceived']) {
      const factory = () => Object.assign(recorder(), { [name]: () => assert.fail('broken') });
      const [transport, protocol] = await subprocessShell(factory, 'echo; exec sleep 30');
      await protocol.lost.wait();
      assert.match(protocol.calls.at(-1), /^lost .*broken/);
      assert.equal(transport.getReturncode(), -9);
    }
    assert.equal(reports.length, 2);
  }));

test('the end of run ends the child, and the protocol hears of it', async () => {
  const [transport, protocol] = await run(() => subprocessExec(recorder, 'sleep', ['30']));
  assert.deepEqual([transport.getReturncode(), protocol.calls.at(-1)], [-15, 'lost null']);
});

test(
  'a bad factory starts no child',
  real(async () => {
    await assert.rejects(subprocessExec('sleep', 'sleep', ['30']), /needs a protocol factory/);
    await assert.rejects(
      subprocessExec(() => {}, 'sleep', ['30']),
      /must be an object/,
    );
    await assert.rejects(
      subprocessExec(() => assert.fail('broken'), 'sleep', ['30']),
      /broken/,
    );
    assert.deepEqual(children(), []);
  }),
);
