import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { describe, test } from 'node:test';
import {
  CancelledError,
  createTask,
  currentTask,
  Event,
  Future,
  gather,
  Lock,
  Queue,
  run,
  Semaphore,
  shield,
  sleep,
  TimeoutError,
  taskGroup,
  timeout,
  waitFor,
} from 'asyncio-ts';
import { ifSlow } from '../../support/long.js';
import { ending, failOnCancel, foreignTurn, gate, settle, slowToStop } from '../../support/outcomes.js';
import { runProgram } from '../../support/program.js';
import { real, virtual } from '../../support/virtual.js';

describe('cancelling a scope rejects every wait under it, once', () => {
  test(
    'all the waits of a task are rejected, and it may wait again',
    virtual(async () => {
      const task = createTask(async () => {
        const outcomes = await Promise.allSettled([sleep(10), new Queue().get(), timeout(5, () => new Event().wait())]);
        await sleep(1);
        return outcomes.map(({ reason }) => reason.name).join();
      });
      await sleep(0);
      task.cancel();
      assert.equal(await task, 'CancelledError,CancelledError,CancelledError');
    }),
  );

  test(
    'an awaited task is cancelled too, unless shield is between',
    virtual(async () => {
      const [bare, shielded] = [createTask(() => sleep(5, 'bare')), createTask(() => sleep(5, 'shielded'))];
      const waiters = [createTask(() => bare), createTask(() => shield(shielded))];
      await sleep(1);
      for (const waiter of waiters) waiter.cancel();
      assert.deepEqual(await Promise.all([...waiters, bare, shielded].map(ending)), [
        'cancelled',
        'cancelled',
        'cancelled',
        'shielded',
      ]);
    }),
  );

  test(
    'the reason is the cause and the message',
    virtual(async () => {
      const task = createTask(() => sleep(5));
      task.cancel('shutting down');
      await assert.rejects(async () => task, {
        name: 'CancelledError',
        message: 'shutting down',
        cause: 'shutting down',
      });
    }),
  );

  test(
    'it follows a chain of 20,000 tasks',
    virtual(async () => {
      let head = createTask(() => sleep(1e9));
      const tail = head;
      for (let index = 0; index < 20_000; index++) {
        const next = head;
        head = createTask(() => next);
      }
      await sleep(1);
      head.cancel();
      assert.deepEqual([await ending(head), tail.cancelled()], ['cancelled', true]);
    }),
  );

  for (const size of [2, 500]) {
    test(
      `it ends a cycle of ${size} tasks that await each other`,
      virtual(async () => {
        const tasks = Array.from({ length: size }, (_, index) => createTask(() => tasks[(index + 1) % size]));
        await sleep(1);
        tasks[0].cancel();
        assert.deepEqual(new Set(await Promise.all(tasks.map(ending))), new Set(['cancelled']));
      }),
    );
  }

  test(
    'a wait that is started early and awaited late is no unhandled rejection',
    real(async () => {
      const task = createTask(async () => {
        const early = sleep(1000);
        await foreignTurn().then(foreignTurn).then(foreignTurn);
        await early;
      });
      await sleep(0);
      task.cancel();
      assert.equal(await ending(task), 'cancelled');
    }),
  );
});

describe('a woken waiter that is cancelled loses nothing', () => {
  test(
    'its item goes to the next in line',
    virtual(async () => {
      const queue = new Queue();
      const [first, second] = [createTask(() => queue.get()), createTask(() => queue.get())];
      await sleep(0);
      queue.putNowait('item');
      first.cancel();
      assert.deepEqual([await ending(first), await second], ['cancelled', 'item']);
    }),
  );

  test(
    'an item put exactly at the deadline is returned or stays queued',
    virtual(async (loop) => {
      for (const putFirst of [true, false]) {
        const queue = new Queue();
        const put = () => loop.callLater(10, () => queue.putNowait('item'));
        if (putFirst) put();
        const getting = waitFor(() => queue.get(), 10);
        if (!putFirst) put();
        assert.equal(await getting.catch(() => queue.getNowait()), 'item');
        assert.equal(queue.qsize(), 0);
      }
    }),
  );

  test('a cancellation from any microtask between the put and the end of the task', async () => {
    for (let hops = 0; hops < 15; hops++) {
      const queue = new Queue();
      const task = createTask(async () => await timeout(1000, async () => await queue.get()));
      await foreignTurn();
      queue.putNowait('item');
      for (let hop = 0; hop < hops; hop++) await undefined;
      task.cancel();
      assert.equal(await task.catch(() => queue.getNowait()), 'item', `after ${hops} microtasks`);
    }
  });

  test('a zero timeout outside any step keeps an item that was there', async () => {
    const queue = new Queue();
    queue.putNowait('item');
    assert.equal(await timeout(0, async () => await queue.get()), 'item');
  });
});

describe('a request that finds a foreign promise is kept', () => {
  test(
    'a worker on a never-empty queue stops before it takes another item',
    real(async () => {
      const queue = new Queue();
      for (let item = 0; item < 1000; item++) queue.putNowait(item);
      const worker = createTask(async () => {
        for (;;) {
          await queue.get();
          await readFile(new URL(import.meta.url));
        }
      });
      await sleep(0);
      const left = queue.qsize();
      worker.cancel();
      assert.deepEqual([await ending(worker), queue.qsize()], ['cancelled', left]);
    }),
  );

  const ready = (make, prepare) => {
    const subject = make();
    prepare?.(subject);
    return subject;
  };
  for (const [name, operation] of Object.entries({
    put: () => new Queue().put(1),
    join: () => new Queue().join(),
    'for await': () =>
      ready(
        () => new Queue(),
        (queue) => queue.putNowait(1),
      )
        [Symbol.asyncIterator]()
        .next(),
    'Lock.acquire': () => new Lock().acquire(),
    'Semaphore.hold': () => new Semaphore().hold(() => {}),
    'Event.wait': () =>
      ready(
        () => new Event(),
        (event) => event.set(),
      ).wait(),
    'a done future': () =>
      ready(
        () => new Future(),
        (future) => future.setResult(1),
      ),
  })) {
    test(
      `${name} throws it although it need not wait, and only once`,
      virtual(async () => {
        const { promise, resolve } = gate();
        const task = createTask(async () => {
          await promise;
          await assert.rejects(async () => operation(), CancelledError);
          await operation();
          return 'went on';
        });
        await sleep(0);
        task.cancel();
        resolve();
        assert.equal(await task, 'went on');
      }),
    );
  }

  test(
    'if the function returns first, a task ends cancelled and a timeout throws',
    virtual(async (loop) => {
      const { promise, resolve } = gate();
      const task = createTask(() => promise);
      await sleep(0);
      task.cancel();
      loop.callLater(2, resolve);
      await assert.rejects(
        timeout(1, () => promise),
        TimeoutError,
      );
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test(
    'a task that cancels itself goes on until its next real wait',
    virtual(async () => {
      const queue = new Queue();
      const task = createTask(async () => {
        currentTask().cancel();
        await queue.put('before');
        await sleep(0);
        await queue.put('after');
      });
      assert.deepEqual([await ending(task), queue.qsize()], ['cancelled', 1]);
    }),
  );

  test(
    'a nested branch on a foreign promise is stopped although a sibling took the request',
    virtual(async () => {
      const { promise, resolve } = gate();
      const task = createTask(() => Promise.allSettled([sleep(9), timeout(99, () => promise.then(() => sleep(9)))]));
      await sleep(0);
      task.cancel();
      await settle();
      resolve();
      assert.deepEqual(
        (await task).map(({ reason }) => reason.name),
        ['CancelledError', 'CancelledError'],
      );
    }),
  );
});

describe('a scope ends only when its function has ended', () => {
  test(
    'a timeout waits for clean-up',
    virtual(async (loop) => {
      const log = [];
      await assert.rejects(
        timeout(5, () => slowToStop(20, log)),
        TimeoutError,
      );
      assert.deepEqual([log, loop.time()], [['cleaned up'], 25]);
    }),
  );

  ifSlow(test)('a request undelivered for a second warns once for each call site', async () => {
    const { stderr, code } = await runProgram(`
      import { setTimeout } from 'node:timers/promises';
      import { run, sleep, timeout } from 'asyncio-ts';
      await run(() => Promise.allSettled([
        ...[1, 2, 3].map(() => timeout(1, () => setTimeout(1800))),
        timeout(1, () => setTimeout(1801)),
        timeout(1, () => setTimeout(50)),
        timeout(1, () => sleep(9000).finally(() => sleep(1800))),
      ]));`);
    assert.equal(code, 0);
    assert.equal(stderr.match(/withSignal.*wrapFuture/g).length, 2);
  });
});

describe('a timeout turns only its own cancellation into TimeoutError', () => {
  test(
    'an outer one passes through an inner one that expires at the same instant',
    virtual(async () => {
      const inner = () =>
        assert
          .rejects(
            timeout(5, () => sleep(9)),
            CancelledError,
          )
          .then(() => 'passed through');
      assert.equal(await timeout(5, inner), 'passed through');
    }),
  );

  test(
    "an outer one survives a group's AggregateError",
    virtual(async () => {
      const body = async () => {
        await assert.rejects(
          taskGroup((group) => void group.createTask(() => failOnCancel(new Error()))),
          AggregateError,
        );
        await sleep(1000);
      };
      await assert.rejects(timeout(5, body), TimeoutError);
    }),
  );

  test(
    'a kept outer request passes through a timeout opened after it',
    virtual(async () => {
      const { promise, resolve } = gate();
      const task = createTask(() => promise.then(() => timeout(0, () => sleep(5))));
      await sleep(0);
      task.cancel();
      resolve();
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test(
    'under Promise.all it cancels only its own branch',
    virtual(async () => {
      const outcomes = await Promise.allSettled([
        timeout(5, () => sleep(9)),
        timeout(5, () => sleep(9)),
        sleep(20, 'b'),
      ]);
      assert.deepEqual(
        outcomes.map(({ reason, value }) => reason?.name ?? value),
        ['TimeoutError', 'TimeoutError', 'b'],
      );
    }),
  );

  test(
    'a future that the function returns without awaiting is cancelled',
    virtual(async () => {
      const tasks = [createTask(() => sleep(9)), createTask(() => sleep(9))];
      await assert.rejects(
        timeout(5, () => gather(tasks)),
        TimeoutError,
      );
      assert.deepEqual(
        tasks.map((task) => task.cancelled()),
        [true, true],
      );
    }),
  );
});

describe('what outlives a scope', () => {
  test(
    'stops at its next operation if the scope ended by cancellation',
    virtual(async () => {
      const { promise, resolve } = gate();
      const queue = new Queue();
      queue.putNowait('item');
      let stragglers;
      const body = () => {
        stragglers = [() => sleep(1), () => queue.get(), () => timeout(9, () => sleep(1))].map((next) =>
          promise.then(next),
        );
        return Promise.all([sleep(9), ...stragglers]);
      };
      await assert.rejects(timeout(5, body), TimeoutError);
      resolve();
      await Promise.all(stragglers.map((straggler) => assert.rejects(straggler, CancelledError)));
      assert.equal(queue.qsize(), 1);
    }),
  );

  test(
    'goes on under the parent if the scope ended normally',
    virtual(async () => {
      const task = createTask(async () => {
        const { short, long } = await timeout(5, () => ({ short: sleep(10, 'finished'), long: sleep(1000) }));
        assert.equal(await short, 'finished');
        await long;
      });
      await sleep(20);
      task.cancel();
      assert.equal(await ending(task), 'cancelled');
    }),
  );

  test(
    'a straggling group still waits for its children',
    virtual(async () => {
      const log = [];
      let straggler;
      const body = () => {
        straggler = taskGroup((group) => void group.createTask(() => slowToStop(10, log)));
        return Promise.all([sleep(9), straggler]);
      };
      await assert.rejects(timeout(5, body), TimeoutError);
      await assert.rejects(straggler, CancelledError);
      assert.deepEqual(log, ['cleaned up']);
    }),
  );

  test('moves to the default loop once its run has ended', async () => {
    const { promise, resolve } = gate();
    const [later] = await run(() => [promise.then(() => sleep(1, 'still works'))]);
    resolve();
    assert.equal(await later, 'still works');
  });
});

test(
  "a cancellation's stack begins with its reason",
  virtual(
    () => {
      const future = new Future();
      future.cancel('enough');
      assert.throws(() => future.result(), { stack: 'CancelledError: enough' });
    },
    { debug: false },
  ),
);
