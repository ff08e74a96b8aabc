// Each format-*.txt is what a release left in Redis when that version was fixed. Users' servers hold the like, so none
// ever changes: a new format gets a new version and a sample of its own.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createTask, QueueShutDown, TimeoutError } from 'asyncio-ts';
import { redisTests } from './fixture.js';
import { assertSameItem, errorThatCausedItself, everyKind } from './items.js';
import { restore, snapshot } from './snapshot.js';

const test = redisTests();
const sample = (name) => readFileSync(new URL(`format-${name}.txt`, import.meta.url), 'utf8');
const SAMPLE = sample(1);
const NAME = '{sample}%';
const PREFIX = 'asyncio:{%7Bsample%7D%25}';

/** Every tag of the codec, and the kinds of value that it leaves to V8. */
function waitingItems() {
  const cycle = { name: 'cycle' };
  cycle.self = cycle;
  return [
    ...[undefined, null, false, true, -7, 0.1, -0, 'café', 'long '.repeat(12), '日本\ud800'],
    ...[Uint8Array.of(0, 13, 10, 255), new Date(1e12), [1, ['two']], { id: 3, tags: [], at: { x: null } }],
    ...[2n ** 70n, new Map([[1, new Set(['a'])]]), /a+/gu, cycle],
    { floats: Float64Array.of(1.5), view: new DataView(new ArrayBuffer(4), 1, 2) },
  ];
}

const anonymous = (text) =>
  text
    .replace(/\b\d{13}(-\d+)?\b/g, 'TIME')
    .replace(/\w{8}(-\w{4}){3}-\w{12}/g, 'HANDLE')
    // How calls are gathered into rounds is free, and so is the order of a JSON object.
    .replace(/^(SET \S+) (.*)/gm, (_, command, json) => `${command} ${json.match(/[a-z]{4,}|TIME/g).sort()}`);

async function fill({ open, redis }) {
  const queue = await open({ name: NAME, maxsize: 50, maxDeliveries: 3, lease: 600_000, format: 1 });
  const drop = async () => {
    await createTask(() => queue.get());
    await queue.qsize();
  };
  await queue.put('done');
  await queue.get();
  await queue.taskDone();
  await queue.put({ poison: true });
  for (let delivery = 0; delivery < 3; delivery++) await drop();
  await queue.join();
  await redis.cli('XADD', `${PREFIX}:items`, '*', 'item', 'not an item');
  await queue.put('leased');
  await queue.get();
  await queue.put('returned');
  await drop();
  await drop();
  for (const item of waitingItems()) await queue.put(item);

  const ends = {
    gentle: (other) => other.shutdown(),
    immediate: (other) => other.shutdown({ immediate: true }),
    deleted: (other) => other.delete(),
  };
  for (const [name, end] of Object.entries(ends)) {
    const other = await open({ name, maxDeliveries: Infinity, format: 1 });
    await other.put('last');
    await end(other);
    await other.close();
  }
}

test(
  'in format 1, this release stores what version 1 stored',
  async (fixture) => {
    await fill(fixture);
    assert.equal(anonymous(await snapshot(fixture.redis)), anonymous(SAMPLE));
  },
  [],
);

test(
  'a queue stored in version 1 is read back whole',
  async ({ open, redis }) => {
    restore(redis, SAMPLE);
    assert.equal(await snapshot(redis), SAMPLE);
    const holder = await redis.cli('ZRANGE', `${PREFIX}:leases`, 0, 0);
    const endLease = (when) => redis.cli('ZADD', `${PREFIX}:leases`, when, holder);
    await endLease(Date.now() + 600_000);

    await assert.rejects(open({ name: NAME, maxDeliveries: 5 }), /maxDeliveries of 3/);
    const queue = await open({ name: NAME });
    assert.deepEqual([queue.maxsize, await queue.qsize()], [50, waitingItems().length + 1]);

    const letters = await queue.deadLetters();
    assert.deepEqual(
      letters.map(({ item, deliveries, reason }) => [item, deliveries, reason]),
      [
        [{ poison: true }, 3, 'It was delivered 3 times without taskDone.'],
        [undefined, 1, 'Cannot decode an item: 110 is not a known tag.'],
      ],
    );
    assert.equal(`${letters[1].bytes}`, 'not an item');

    // It has had two of its three deliveries.
    assert.equal(await createTask(() => queue.getNowait()), 'returned');
    for (const item of waitingItems()) {
      assert.deepEqual(await queue.getNowait(), item);
      await queue.taskDone();
    }
    assert.equal((await queue.deadLetters())[2].item, 'returned');

    await assert.rejects(queue.join({ timeout: 0 }), TimeoutError);
    await endLease(Date.now() - 1);
    assert.equal(await queue.get(), 'leased');
    await queue.taskDone();
    await queue.join({ timeout: 0 });
  },
  [],
);

test(
  'queues that were shut down or deleted in version 1 still are',
  async ({ open, redis }) => {
    restore(redis, SAMPLE);
    const [gentle, immediate] = [
      await open({ name: 'gentle', maxDeliveries: Infinity }),
      await open({ name: 'immediate' }),
    ];
    assert.equal(await gentle.get(), 'last');
    for (const queue of [gentle, immediate]) {
      await assert.rejects(queue.put(1), QueueShutDown);
      await assert.rejects(queue.get(), QueueShutDown);
    }
    const fresh = await open({ name: 'deleted', maxsize: 1 });
    await fresh.put('new');
    assert.equal(await fresh.get(), 'new');
  },
  [],
);

// Each of the two queues has one item, which the V8 of the other Node refuses.
test(
  'errors that Node 20 and Node 24 stored in version 1 are read on this Node, with all that lies beside them',
  async ({ open, redis }) => {
    restore(redis, sample('1-errors'));
    const bytes = Uint8Array.of(1, 2);
    assertSameItem(await (await open({ name: 'node-20' })).getNowait(), [everyKind(), bytes]);
    assertSameItem(await (await open({ name: 'node-24' })).getNowait(), [everyKind(), bytes, errorThatCausedItself()]);
  },
  [],
);

async function fillVersion2({ open, redis }) {
  await (await open({ name: NAME, format: 1, maxsize: 90, maxDeliveries: 2 })).put('from format 1');
  const queue = await open({ name: NAME, format: 2, lease: 600_000 });
  await queue.get();
  await redis.cli('ZUNIONSTORE', `${PREFIX}:leases`, 1, `${PREFIX}:leases`, 'WEIGHTS', 0);
  await (await open({ name: NAME })).put('delayed', { delay: 600_000 });
  for (const item of everyKind()) await queue.put(item);
  await queue.close();

  const other = await open({ name: 'pausing', keyPrefix: 'app:', maxDeliveries: 2, lease: 600_000 });
  const drop = () => createTask(() => other.get()).then(() => other.qsize());
  await other.put({ poison: true });
  await drop().then(drop);
  await open({ name: 'pausing', keyPrefix: 'app:', retryDelay: 600_000, maxRetryDelay: 900_000 });
  await other.put('paused').then(drop);
  await other.put('leased');
  await other.get();
  await other.shutdown();
}

test(
  'this release stores what version 2 stored',
  async (fixture) => {
    await fillVersion2(fixture);
    // Receipts go by their handles' random names.
    const lines = (text) => anonymous(text).split('\n').sort();
    assert.deepEqual(lines(await snapshot(fixture.redis)), lines(sample(2)));
  },
  [],
);

test(
  'a queue stored in version 2 is read back whole',
  async ({ open, redis }) => {
    restore(redis, sample(2));
    assert.equal(await snapshot(redis), sample(2));
    const moveTimes = (key, weight) => redis.cli('ZUNIONSTORE', key, 1, key, 'WEIGHTS', weight);
    const timed = [`${PREFIX}:schedule`, 'app:asyncio:{pausing}:schedule', 'app:asyncio:{pausing}:leases'];
    for (const key of timed) await moveTimes(key, 10);
    const [queue, other] = [await open({ name: NAME }), await open({ name: 'pausing', keyPrefix: 'app:' })];
    assert.deepEqual([queue.maxsize, await queue.qsize(), await other.qsize()], [90, everyKind().length + 1, 0]);
    assert.deepEqual((await other.deadLetters())[0].item, { poison: true });
    await assert.rejects(other.put(1), QueueShutDown);

    await open({ name: 'pausing', keyPrefix: 'app:', retryDelay: 0 });
    for (const key of timed) await moveTimes(key, 0);
    for (const [from, items] of [
      [queue, ['from format 1', ...everyKind(), 'delayed']],
      [other, ['leased', 'paused']],
    ]) {
      for (const item of items) {
        assertSameItem(await from.getNowait(), item);
        await from.taskDone();
      }
      await from.join({ timeout: 0 });
    }
  },
  [],
);
