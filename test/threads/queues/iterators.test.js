import { SharedLifoQueue, SharedPriorityQueue, SharedQueue, SharedSimpleQueue } from 'asyncio-ts/threads';
import { testReturn } from '../../support/iterators.js';

for (const Type of [SharedQueue, SharedLifoQueue, SharedPriorityQueue, SharedSimpleQueue]) {
  testReturn(`a ${Type.name}`, 1, () => {
    const queue = new Type();
    return { iterate: () => queue[Symbol.asyncIterator](), feed: () => queue.putNowait(1) };
  });
}
