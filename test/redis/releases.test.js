// `consume` beside the consumers and producers of each earlier release, on one queue.
import assert from 'node:assert/strict';
import { consume, createTask, wait } from 'asyncio-ts';
import { until } from '../support/until.js';
import { range, redisTests } from './fixture.js';
import { assertSameItem, everyKind } from './items.js';
import { buildRelease, FIRST_RELEASE, needsHistory, SECOND_RELEASE } from './releases.js';

const fail = (item) => Promise.reject(new Error(item));

for (const commit of [FIRST_RELEASE, SECOND_RELEASE]) {
  const test = redisTests(needsHistory(commit));
  const old = needsHistory(commit).skip ? undefined : await import(buildRelease(commit));

  async function openOld({ t, redis, name }, options) {
    const queue = await old.RedisQueue.connect({ url: redis.url, name, ...options });
    t.after(() => queue.close());
    return queue;
  }

  test(`consume reads all that ${commit} puts, and the other way round`, async (fixture) => {
    const [before, after] = [await openOld(fixture), await fixture.open()];
    for (const item of everyKind()) {
      await after.put(item);
      assertSameItem(await before.get(), item);
      await before.taskDone();
    }
    for (const item of everyKind()) await before.put(item);
    await before.shutdown();
    const received = [];
    await consume(after, (item) => received.push(item));
    assertSameItem(received, everyKind());
  });

  test(`a consumer of ${commit} finishes the items that failed in consume`, async (fixture) => {
    const [before, after] = [await openOld(fixture, { maxDeliveries: 5 }), await fixture.open()];
    await after.setMaxDeliveries(9);
    for (const item of range(50)) await after.put(item);
    const failed = new Set();
    const worker = createTask(() => consume(after, fail, { concurrency: 5, onError: (_, item) => failed.add(item) }));
    await until(() => failed.size === 50);
    worker.cancel();
    await wait([worker]);
    const done = [];
    while (done.length < 50) {
      done.push(await before.get());
      await before.taskDone();
    }
    await after.join();
    assert.deepEqual(
      done.sort((a, b) => a - b),
      range(50),
    );
    assert.equal(await fixture.redis.cli('EXISTS', fixture.key('errors')), '0');
  });

  test(`${commit} reads a dead letter that has an error`, async (fixture) => {
    const [before, after] = [await openOld(fixture, { maxDeliveries: 1 }), await fixture.open()];
    await before.put('bad');
    await before.shutdown();
    await consume(after, fail, { onError() {} });
    const [{ error, ...letter }] = await after.deadLetters();
    assert.match(error, /bad/);
    assert.deepEqual(await before.deadLetters(), [letter]);
  });
}
