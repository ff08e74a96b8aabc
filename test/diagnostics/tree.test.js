import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { inspect } from 'node:util';
import {
  Barrier,
  createTask,
  Event,
  Future,
  formatTaskTree,
  Lock,
  Queue,
  Semaphore,
  sleep,
  taskGroup,
  taskTree,
  timeout,
} from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { ifSlow } from '../support/long.js';
import { gate } from '../support/outcomes.js';
import { virtual } from '../support/virtual.js';

test(
  'the tree shows who started each task, its scopes, what it waits for and for how long',
  virtual(
    async () => {
      const lock = new Lock();
      const { promise, resolve } = gate();
      const pool = (group) => {
        group.createTask(() => lock.hold(() => new Queue().get()), { name: 'north' });
        group.createTask(() => sleep(3).then(() => timeout(50, () => lock.acquire())), { name: 'south' });
      };
      createTask(() => taskGroup(pool), { name: 'pool' });
      createTask(() => void createTask(() => promise, { name: 'orphan' }), { name: 'gone' });
      await sleep(10);
      assert.deepEqual(formatTaskTree().split('\n'), [
        'main: running',
        '└─ pool: waits for taskGroup(task north, task south) in taskGroup (10 ms)',
        '   ├─ north: waits for Queue.get (10 ms)',
        '   └─ south: waits for Lock held by north in timeout(50) (7 ms)',
        'orphan (started by gone): waits for a foreign promise (10 ms)',
      ]);
      const { name, startedBy, scopes, waitsFor, waitingMs } = taskTree()[0].children[0].children[1];
      assert.deepEqual(
        [name, startedBy, scopes, waitsFor, waitingMs],
        ['south', 'pool', ['timeout(50)'], ['Lock held by north'], 7],
      );
      resolve();
    },
    { clock: new VirtualClock({ patience: 0 }), debug: false },
  ),
);

ifSlow(test)(
  'the tree of 100,000 tasks folds identical siblings',
  virtual(
    async () => {
      const queue = new Queue();
      for (let index = 0; index < 50_000; index++)
        createTask(() => createTask(() => queue.get()), { name: `job-${index}` });
      createTask(() => sleep(9), { name: 'odd one' });
      await sleep(1);
      const lines = formatTaskTree().split('\n');
      assert.equal(lines.length, 4);
      assert.match(lines.join('\n'), /50000 × job-0 … job-49999.*\n.*50000 × .*Queue\.get.*\n.*odd one/);
    },
    { debug: false },
  ),
);

test(
  'tasks, futures, locks and queues print usefully',
  virtual(async () => {
    const [queue, lock, future] = [new Queue(2), new Lock(), new Future()];
    const task = createTask(() => lock.hold(() => queue.get()), { name: 'worker' });
    await sleep(0);
    future.setResult({ id: 1 });
    assert.deepEqual(
      [task, future, lock, queue, new Semaphore(3), new Event(), new Barrier(2)].map((one) => inspect(one)),
      [
        'Task worker <pending, waits for Queue.get>',
        'Future <fulfilled: { id: 1 }>',
        'Lock <held by task worker, 0 waiting>',
        'Queue <0 of 2 items, 0 unfinished, 1 waiting to get, 0 to put>',
        'Semaphore <3 free, 0 waiting>',
        'Event <unset, 0 waiting>',
        'Barrier <0 of 2 waiting>',
      ],
    );
  }),
);

test(
  'starts and ends are published on diagnostics channels',
  virtual(async () => {
    const log = [];
    const listener = ({ task }, channel) => log.push([channel, task.getName(), task.done()]);
    const channels = ['asyncio-ts:task:start', 'asyncio-ts:task:end'];
    for (const channel of channels) subscribe(channel, listener);
    await createTask(() => {}, { name: 'job' });
    for (const channel of channels) unsubscribe(channel, listener);
    assert.deepEqual(log, [
      [channels[0], 'job', false],
      [channels[1], 'job', true],
    ]);
  }),
);

test(
  'a task that has not started is new, and waits for nothing',
  virtual(() => {
    createTask(() => {});
    const [{ state, waitsFor }] = taskTree()[0].children;
    assert.deepEqual([state, waitsFor], ['new', []]);
  }),
);
