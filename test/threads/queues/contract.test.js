import { SharedLifoQueue, SharedPriorityQueue, SharedQueue, SharedSimpleQueue } from 'asyncio-ts/threads';
import { queueContract } from '../../support/queue-contract.js';

queueContract('SharedQueue', async (maxsize) => new SharedQueue(maxsize));
queueContract('SharedLifoQueue', async (maxsize) => new SharedLifoQueue(maxsize), { order: 'lifo' });
queueContract('SharedPriorityQueue', async (maxsize) => new SharedPriorityQueue(maxsize), { order: 'priority' });
queueContract('SharedSimpleQueue', async () => new SharedSimpleQueue(), { bounded: false, countsTasks: false });
