import { LifoQueue, PriorityQueue, Queue } from 'asyncio-ts';
import { queueContract } from '../support/queue-contract.js';

queueContract('Queue', async (maxsize) => new Queue(maxsize));
queueContract('LifoQueue', async (maxsize) => new LifoQueue(maxsize), { order: 'lifo' });
queueContract('PriorityQueue', async (maxsize) => new PriorityQueue(maxsize), { order: 'priority' });
