import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gather, map, sleep, timeout } from 'asyncio-ts';
import { SharedLifoQueue, SharedPriorityQueue, SharedQueue, SharedSimpleQueue } from 'asyncio-ts/threads';
import { testReturn } from '../../support/iterators.js';

for (const Type of [SharedQueue, SharedLifoQueue, SharedPriorityQueue, SharedSimpleQueue]) {
  testReturn(`a ${Type.name}`, 1, () => {
    const queue = new Type();
    return { iterate: () => queue[Symbol.asyncIterator](), feed: () => queue.putNowait(1) };
  });

  test(`the items of a ${Type.name} that a gather or a map would drop go back`, async () => {
    const [queue, seen] = [new Type(), []];
    for (let item = 0; item < 20; item++) queue.putNowait(item);
    await assert.rejects(timeout(1, () => gather([() => queue.get(), () => sleep(1e6)])));
    assert.equal(queue.qsize(), 20);
    for await (const _ of map(queue, (item) => sleep(1, void seen.push(item)), { concurrency: 4 })) {
      await sleep(0);
      break;
    }
    while (!queue.empty()) seen.push(queue.getNowait());
    assert.deepEqual([seen.length, new Set(seen).size], [20, 20]);
  });
}
