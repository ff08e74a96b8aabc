// This release and the last one of format 1, side by side on one queue.
import assert from 'node:assert/strict';
import { createClient } from '@redis/client';
import { createTask, gather } from 'asyncio-ts';
import { ifSlow } from '../support/long.js';
import { range, redisTests, warningsOf } from './fixture.js';
import { assertSameItem, everyKind } from './items.js';
import { buildRelease, FIRST_RELEASE, needsHistory } from './releases.js';

const test = redisTests(needsHistory(FIRST_RELEASE));
const old = needsHistory(FIRST_RELEASE).skip ? undefined : await import(buildRelease(FIRST_RELEASE));

async function openOld({ t, redis, name }, options = { url: redis.url }) {
  const queue = await old.RedisQueue.connect({ name, ...options });
  t.after(() => queue.close());
  return queue;
}

async function take(queue) {
  const item = await queue.get();
  await queue.taskDone();
  return item;
}

ifSlow(test)('old and new consumers share a queue of format 1, and each reads what the other puts', async (fixture) => {
  const [before, after] = [await openOld(fixture), await fixture.open()];
  const warnings = await warningsOf(async () => {
    for (const item of everyKind()) {
      await after.put(item);
      assertSameItem(await take(before), item);
      await before.put(item);
      assertSameItem(await take(after), item);
    }
  });
  assert.match(warnings.join(), /^ASYNCIO_REDIS_OLD_FORMAT [^\n]*connect with \{ format: 2 \}\.$/);
  assert.equal(warnings.length, 1);

  const received = [];
  const consume = async (queue) => {
    for await (const item of queue) {
      received.push(item);
      await queue.taskDone();
    }
  };
  const consumers = gather([() => consume(before), () => consume(after)]);
  for (const item of range(200)) await (item % 2 ? before : after).put(item);
  await Promise.all([before.join(), after.join()]);
  await after.shutdown();
  await consumers;
  assert.deepEqual([received.sort((a, b) => a - b), await after.deadLetters()], [range(200), []]);
});

test('an item that comes back from crashes stays where an old consumer finds it', async (fixture) => {
  const before = await openOld(fixture);
  await before.put('work');
  for (const _ of range(3)) {
    await (await fixture.open()).get();
    await fixture.lapseLeases();
  }
  assert.equal(await before.getNowait(), 'work');
});

test('format 1 refuses delays and pauses, with the remedy', async (fixture) => {
  await openOld(fixture);
  const refusal = { code: 'FORMAT', message: /connect with \{ format: 2 \}/ };
  await assert.rejects(fixture.open({ retryDelay: 10 }), refusal);
  const queue = await fixture.open();
  await assert.rejects(queue.put(1, { delay: 10 }), refusal);
  assert.equal(await queue.qsize(), 0);
});

test('an upgrade stops old consumers before they meet a new item, and keeps every item', async (fixture) => {
  const [holder, waiter, unaware] = [await openOld(fixture), await openOld(fixture), await fixture.open({ format: 1 })];
  await holder.put(new Set(['held']));
  await holder.get();
  const stopped = assert.rejects(waiter.get(), { code: 'FORMAT', message: /Upgrade asyncio-ts/ });
  await waiter.qsize();

  const upgraded = await fixture.open({ format: 2 });
  await stopped;
  await unaware.put('in format 1');
  await upgraded.put('in format 2');
  await assert.rejects(holder.get(), { code: 'FORMAT' });
  await assert.rejects(openOld(fixture), { code: 'FORMAT' });

  await fixture.lapseLeases();
  const restarted = await fixture.open({ format: 1 });
  assert.deepEqual(
    [await take(unaware), await take(upgraded), await take(restarted)],
    [new Set(['held']), 'in format 1', 'in format 2'],
  );
  await unaware.put('delayed', { delay: 1 });
  assert.equal(await createTask(() => take(upgraded)), 'delayed');
  await upgraded.join({ timeout: 0 });
});

test('a new queue locks old releases out, unless it is made in format 1', async (fixture) => {
  const queue = await fixture.open();
  await assert.rejects(openOld(fixture), { code: 'FORMAT' });
  await queue.delete();
  await (await fixture.open({ format: 1 })).put('shared');
  assert.equal(await take(await openOld(fixture)), 'shared');
});

test("a queue that an old release made in spite of its client's keyPrefix is not orphaned", async (fixture) => {
  const client = createClient({ url: fixture.redis.url, keyPrefix: 'app:' });
  const open = (options) => fixture.open({ url: undefined, client, ...options });
  const before = await openOld(fixture, { client });
  for (const item of range(3)) await before.put(item);
  const warnings = await warningsOf(async () => {
    for (const [item, format] of [undefined, 2, undefined].entries()) {
      assert.equal(await take(await open({ format })), item);
    }
  });
  assert.match(warnings.join(), /^ASYNCIO_REDIS_UNPREFIXED .*Empty and delete\(\) it/);

  await (await open()).delete();
  await (await open()).put('moved');
  assert.equal(await fixture.redis.cli('XLEN', `app:${fixture.key('items')}`), '1');
});
