import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import {
  createTask,
  formatTaskTree,
  gather,
  getRunningLoop,
  KeyedLock,
  RateLimiter,
  ReadWriteLock,
  sleep,
  TimeoutError,
} from 'asyncio-ts';
import { explore } from 'asyncio-ts/testing';
import fc from 'fast-check';
import { ending, settle } from '../support/outcomes.js';
import { runProgram } from '../support/program.js';
import { virtual } from '../support/virtual.js';

describe('RateLimiter', () => {
  test('lets each in at the first moment at which no window is overfull, in order', () => {
    const arrivals = fc.array(fc.record({ gap: fc.nat(60), weight: fc.integer({ min: 1, max: 5 }) }), {
      maxLength: 30,
    });
    const check = (calls) =>
      virtual(async (loop) => {
        const [limiter, admitted, pending] = [new RateLimiter(5, 100), [], []];
        for (const [index, { gap, weight }] of calls.entries()) {
          const came = await sleep(gap).then(() => loop.time());
          pending.push(
            createTask(() => limiter.hold(() => admitted.push({ index, came, weight, at: loop.time() }), { weight })),
          );
        }
        await gather(pending);
        for (const [position, { index, came, weight, at }] of admitted.entries()) {
          const usedAt = (time) =>
            admitted.slice(0, position).reduce((sum, one) => sum + (one.at > time - 100 ? one.weight : 0), 0);
          let earliest = Math.max(came, admitted[position - 1]?.at ?? 0);
          while (usedAt(earliest) + weight > 5) earliest++;
          assert.deepEqual([index, at], [position, earliest]);
        }
      })();
    return fc.assert(fc.asyncProperty(arrivals, check), { seed: 1, numRuns: 60 });
  });

  test(
    'a cancelled waiter uses nothing, and lets in those behind it',
    virtual(async (loop) => {
      const limiter = new RateLimiter(3, 100);
      await limiter.acquire();
      const heavy = createTask(() => limiter.acquire({ weight: 3 }));
      const light = createTask(() => limiter.hold(() => loop.time(), { weight: 2 }));
      await sleep(10);
      assert.match(formatTaskTree(), /waits for RateLimiter\(3 per 100 ms\)/);
      heavy.cancel();
      assert.equal(await light, 10);
      await assert.rejects(limiter.acquire({ timeout: 5 }), TimeoutError);
      await assert.rejects(limiter.acquire({ signal: AbortSignal.abort('stop') }), (reason) => reason === 'stop');
    }),
  );

  test('charges only those who get in, wherever one is cancelled', () => {
    const limiter = new RateLimiter(1, 100);
    return explore(
      async () => {
        const times = [];
        const enter = (name) => createTask(() => limiter.hold(() => times.push(getRunningLoop().time())), { name });
        const tasks = ['a', 'b', 'c'].map(enter);
        await Promise.all(tasks.map(ending));
        assert.deepEqual(times, [0, 100, 200].slice(0, times.length));
      },
      { runs: 60, cancel: 'b' },
    );
  });

  test('keeps no timer when idle', async () => {
    const ended = await runProgram(`
      import { RateLimiter } from 'asyncio-ts';
      const limiter = new RateLimiter(1, 1e9);
      await limiter.acquire();
      await limiter.acquire({ timeout: 1 }).catch((error) => console.log(error.name));`);
    assert.deepEqual([ended.code, ended.stdout], [0, 'TimeoutError\n']);
  });

  test('refuses what can never work', async () => {
    assert.throws(() => new RateLimiter(0, 1), /got 0.*1 or more/);
    assert.throws(() => new RateLimiter(1, 0), /got 0.*above 0/);
    assert.throws(() => new RateLimiter(1), /got undefined/);
    await assert.rejects(new RateLimiter(2, 1).acquire({ weight: 3 }), /never fit a limit of 2/);
  });
});

describe('KeyedLock', () => {
  test(
    'serves each key in order and keys side by side, and then forgets them',
    virtual(async (loop) => {
      const locks = new KeyedLock();
      const ends = await gather(
        ['a', 'b', 'a', 'a'].map((key) => () => locks.hold(key, () => sleep(10).then(() => loop.time()))),
      );
      assert.deepEqual([ends, locks.size], [[10, 10, 20, 30], 0]);
    }),
  );

  test(
    'a permit releases once, and a waiter that gives up leaves nothing',
    virtual(async () => {
      const locks = new KeyedLock();
      const first = await locks.acquire('a');
      await assert.rejects(locks.acquire('a', { timeout: 1 }), TimeoutError);
      first[Symbol.dispose]();
      assert.equal(locks.size, 0);
      await locks.acquire('a');
      first[Symbol.dispose]();
      assert.deepEqual([locks.locked('a'), locks.locked('b')], [true, false]);
      await assert.rejects(locks.acquire(undefined), /needs a key/);
      await assert.rejects(
        locks.hold(() => {}),
        /hold\(key, /,
      );
    }),
  );

  test(
    'a call that fails before it waits leaves no key, and a key that is cancelled last frees it for another',
    virtual(async () => {
      const locks = new KeyedLock();
      await assert.rejects(locks.acquire('a', { timeout: 'soon' }), TypeError);
      await assert.rejects(locks.acquire('a', { signal: AbortSignal.abort() }), { name: 'AbortError' });
      assert.equal(locks.size, 0);

      const held = await locks.acquire('a', { signal: new AbortController().signal });
      const waiter = createTask(() => locks.hold('a', assert.fail));
      await sleep(0);
      waiter.cancel();
      held[Symbol.dispose]();
      const order = [];
      const turns = [1, 2].map((turn) => locks.hold('b', () => order.push([turn, locks.locked('a'), locks.size])));
      await Promise.all(turns);
      assert.deepEqual(order, [
        [1, false, 1],
        [2, false, 1],
      ]);
      assert.deepEqual([waiter.cancelled(), locks.size], [true, 0]);
    }),
  );

  test('excludes and forgets under any schedule and cancellation', () =>
    explore(
      async () => {
        const locks = new KeyedLock();
        let inside = 0;
        const work = () => sleep(assert.equal(inside++, 0) ?? 1).finally(() => inside--);
        await Promise.all(
          ['a', 'b', 'c'].map((name) =>
            ending(createTask(() => locks.hold(1, work), { name })).then((end) =>
              assert.notEqual(end, 'AssertionError'),
            ),
          ),
        );
        assert.equal(locks.size, 0);
      },
      { runs: 100, cancel: 'b' },
    ));
});

describe('ReadWriteLock', () => {
  test(
    'readers share it, and neither side overtakes the other',
    virtual(async (loop) => {
      const lock = new ReadWriteLock();
      const use = (side) => () => lock[side].hold(() => sleep(10, loop.time()));
      assert.deepEqual(
        await gather(['read', 'read', 'write', 'read', 'read', 'write', 'write', 'read'].map(use)),
        [0, 0, 10, 20, 20, 30, 40, 50],
      );
    }),
  );

  test(
    'a cancelled writer lets in the readers behind it',
    virtual(async () => {
      const lock = new ReadWriteLock();
      await lock.read.acquire();
      const [writer, reader] = [createTask(() => lock.write.acquire()), createTask(() => lock.read.acquire())];
      await settle();
      assert.match(formatTaskTree(), /waits for ReadWriteLock held by 1 readers/);
      writer.cancel();
      await reader;
      assert.deepEqual([lock.read.locked(), lock.write.locked()], [true, false]);
      assert.throws(() => lock.write.release(), /write side.*not held/);
    }),
  );

  for (const cancel of ['write 1', 'read 2']) {
    test(`excludes and ends free under any schedule, with ${cancel} cancelled`, () =>
      explore(
        async () => {
          const lock = new ReadWriteLock();
          const inside = { read: 0, write: 0 };
          const use = (side) =>
            lock[side].hold(async () => {
              inside[side]++;
              assert.ok(inside.write === 0 || inside.write + inside.read === 1);
              await sleep(1).finally(() => inside[side]--);
            });
          const tasks = ['read', 'write', 'read', 'write'].map((side, n) =>
            createTask(() => use(side), { name: `${side} ${n}` }),
          );
          assert.ok(!(await Promise.all(tasks.map(ending))).includes('AssertionError'));
          assert.ok(!lock.read.locked() && !lock.write.locked());
        },
        { runs: 100, cancel },
      ));
  }
});
