import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTask, deadline, gather, Lock, sleep, TimeoutError } from 'asyncio-ts';
import { explore, interleave } from 'asyncio-ts/testing';
import { virtual } from '../../support/virtual.js';

class Database {
  #rows = new Map([['stock', 0]]);
  async get(key) {
    return this.#rows.get(key);
  }
  async set(key, value) {
    this.#rows.set(key, value);
  }
  get size() {
    return this.#rows.size;
  }
  peek(key) {
    return this.#rows.get(key);
  }
}

/** The second task starts late enough that the default order hides the race. */
async function restock(db, guard = (fn) => fn()) {
  const increment = () => guard(async () => db.set('stock', (await db.get('stock')) + 1));
  const late = async () => {
    for (let turn = 0; turn < 4; turn++) await sleep(0);
    await increment();
  };
  await gather([createTask(increment, { name: 'early' }), createTask(late, { name: 'late' })]);
  assert.equal(await db.get('stock'), 2);
}

test('a read and then a write through a mock is a race that only interleave shows', async () => {
  await explore(() => restock(new Database()), { runs: 200 });
  await assert.rejects(
    explore(() => restock(interleave(new Database()))),
    (error) => {
      assert.ok(error.run > 1 && error.deterministic);
      assert.match(error.message, /early calls get\n.*late resumes from get\n/s);
      return true;
    },
  );
  const locked = () => {
    const lock = new Lock();
    const guard = async (fn) => {
      await lock.acquire();
      await fn().finally(() => lock.release());
    };
    return restock(interleave(new Database()), guard);
  };
  await explore(locked, { runs: 200 });
});

for (const [name, reach] of Object.entries({
  'a function': (db) => ({ get: interleave((key) => db.get(key)), set: interleave(async (...row) => db.set(...row)) }),
  'a nested object': (db) => interleave({ tables: { db } }).tables.db,
  'a frozen object': (db) => interleave(Object.freeze({ db: Object.freeze(db) })).db,
  'a client that a call gives': (db) => interleave({ connect: async () => db }).connect(),
})) {
  test(`it reaches ${name}`, () =>
    assert.rejects(
      explore(async () => restock(await reach(new Database()))),
      (error) => error.cause.actual === 1,
    ));
}

test('other calls, data and errors pass through as they are, also outside a run', async () => {
  const [row, failure] = [{ id: 1 }, new Error('down')];
  const mock = {
    db: new Database(),
    calls: [],
    find: async () => row,
    fail: () => Promise.reject(failure),
    async *scan() {
      yield row;
    },
  };
  const wrapped = interleave(mock);
  assert.deepEqual([wrapped.db.peek('stock'), wrapped.db.size, wrapped.db instanceof Database], [0, 1, true]);
  assert.equal(wrapped.calls, mock.calls);
  assert.equal(await wrapped.find(), row);
  assert.equal(wrapped.find, wrapped.find);
  assert.equal(interleave(wrapped), wrapped);
  await assert.rejects(wrapped.fail(), failure);
  for await (const found of wrapped.scan()) wrapped.last = found;
  assert.equal(mock.last, row);
  for (const bad of [3, null, Promise.resolve()]) assert.throws(() => interleave(bad), /Pass the mock itself/);
});

test(
  'as with the real thing, a cancellation does not stop a call',
  virtual(async () => {
    const db = interleave(new Database());
    const writer = createTask(() => db.set('stock', 9));
    await sleep(0);
    writer.cancel();
    await assert.rejects(writer, { name: 'CancelledError' });
    assert.equal(db.peek('stock'), 9);
  }),
);

test('a deadline ends a call of a mock that never answers, under any schedule', () =>
  explore(
    async () => {
      const db = interleave({ query: async () => sleep(Infinity) });
      await assert.rejects(
        deadline(50, () => db.query()),
        TimeoutError,
      );
    },
    { runs: 100 },
  ));
