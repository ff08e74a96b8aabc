import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  Barrier,
  BoundedSemaphore,
  Condition,
  createTask,
  Event,
  gather,
  Lock,
  Semaphore,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { ending, settle } from '../support/outcomes.js';
import { virtual } from '../support/virtual.js';

for (const Kind of [Lock, Semaphore, BoundedSemaphore, Condition]) {
  const contenders = (lock, names, log = []) =>
    names.map((name) => createTask(() => lock.hold(() => log.push(name) && name)));

  test(
    `${Kind.name} is first come, first served, even against its last holder`,
    virtual(async () => {
      const [lock, log] = [new Kind(), []];
      await lock.acquire();
      contenders(lock, ['a', 'b'], log);
      await sleep(0);
      lock.release();
      await lock.hold(() => log.push('again'));
      assert.deepEqual(log, ['a', 'b', 'again']);
    }),
  );

  for (const order of ['release, cancel', 'cancel, release']) {
    test(
      `${Kind.name} goes to the next in line after ${order} in one step`,
      virtual(async () => {
        const lock = new Kind();
        await lock.acquire();
        const [b, c] = contenders(lock, ['b', 'c']);
        await sleep(0);
        for (const action of order.split(', ')) ({ release: lock, cancel: b })[action][action]();
        assert.deepEqual([await ending(b), await c, lock.locked()], ['cancelled', 'c', false]);
      }),
    );
  }

  test(
    `${Kind.name} times out and leaves the line, and a permit releases only once`,
    virtual(async () => {
      const lock = new Kind();
      const permit = await lock.acquire({ timeout: 0 });
      await assert.rejects(lock.acquire({ timeout: 0 }), TimeoutError);
      await assert.rejects(lock.hold(assert.fail, { timeout: 5 }), TimeoutError);
      permit[Symbol.dispose]();
      await lock.acquire();
      permit[Symbol.dispose]();
      assert.ok(lock.locked());
    }),
  );
}

test(
  'a notified waiter that is cancelled in the same step passes the notification on',
  virtual(async () => {
    const condition = new Condition();
    const [first, second] = [1, 2].map(() => createTask(() => condition.hold(() => condition.wait())));
    await settle();
    await condition.hold(() => {
      condition.notify();
      first.cancel();
    });
    assert.deepEqual([await ending(first), await second], ['cancelled', true]);
  }),
);

test(
  'a timeout inside Condition.wait takes the lock again first',
  virtual(async (loop) => {
    const condition = new Condition();
    await condition.acquire();
    createTask(() => condition.hold(() => sleep(20)));
    await assert.rejects(
      timeout(5, () => condition.wait()),
      TimeoutError,
    );
    assert.deepEqual([loop.time(), condition.locked()], [20, true]);
  }),
);

test(
  'Condition.wait takes the lock again even as a straggler',
  virtual(async () => {
    const condition = new Condition();
    let straggler;
    createTask(() => sleep(1).then(() => condition.hold(() => sleep(20))));
    const body = () => {
      straggler = condition.hold(() => condition.wait());
      return Promise.all([sleep(9), straggler]);
    };
    await assert.rejects(timeout(5, body), TimeoutError);
    await assert.rejects(straggler, { name: 'CancelledError' });
    assert.equal(condition.locked(), false);
  }),
);

test(
  'a condition must be held to wait or notify',
  virtual(async () => {
    await assert.rejects(new Condition().wait(), /not held/);
    assert.throws(() => new Condition().notifyAll(), /not held/);
  }),
);

test(
  'an event wakes its waiters even if it is cleared at once',
  virtual(async () => {
    const event = new Event();
    const waiter = createTask(() => event.wait());
    await sleep(0);
    event.set();
    event.clear();
    assert.equal(await waiter, true);
    await assert.rejects(event.wait({ timeout: 1 }), TimeoutError);
  }),
);

test(
  'a barrier is reused, survives a cancellation, and breaks on abort until reset',
  virtual(async () => {
    const barrier = new Barrier(2);
    await assert.rejects(
      timeout(1, () => barrier.wait()),
      TimeoutError,
    );
    assert.deepEqual(await gather(Array(4).fill(() => barrier.wait())), [0, 1, 0, 1]);
    const waiter = createTask(() => barrier.wait());
    await sleep(0);
    assert.equal(barrier.nWaiting, 1);
    await barrier.abort();
    assert.deepEqual([await ending(waiter), barrier.broken], ['BrokenBarrierError', true]);
    await barrier.reset();
    assert.equal(barrier.broken, false);
  }),
);

test(
  'a waiter of a barrier hears whether it was aborted or reset',
  virtual(async () => {
    for (const [method, word] of [
      ['abort', /was aborted/],
      ['reset', /was reset/],
    ]) {
      const barrier = new Barrier(2);
      const waiter = createTask(() => barrier.wait());
      await sleep(1);
      await barrier[method]();
      await assert.rejects(async () => waiter, word);
    }
  }),
);
