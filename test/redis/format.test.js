// format-1.txt is what `fill` left in Redis when version 1 was fixed. Users' servers hold the like, so it never changes:
// a new format gets a new version and a sample of its own.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { createTask, QueueShutDown, TimeoutError } from 'asyncio-ts';
import { redisTests } from './fixture.js';
import { restore, snapshot } from './snapshot.js';

const test = redisTests();
const SAMPLE = readFileSync(new URL('format-1.txt', import.meta.url), 'utf8');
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

async function fill({ open, redis }) {
  const queue = await open({ name: NAME, maxsize: 50, maxDeliveries: 3, lease: 600_000 });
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
    const other = await open({ name, maxDeliveries: Infinity });
    await other.put('last');
    await end(other);
    await other.close();
  }
}

test(
  'this release stores what version 1 stored',
  async (fixture) => {
    const anonymous = (text) =>
      text
        .replace(/\b\d{13}(-\d+)?\b/g, 'TIME')
        .replace(/\w{8}(-\w{4}){3}-\w{12}/g, 'HANDLE')
        // How calls are gathered into rounds is free, and so is the order of a JSON object.
        .replace(/^(SET \S+) (.*)/gm, (_, command, json) => `${command} ${json.match(/[a-z]{4,}|TIME/g).sort()}`);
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
