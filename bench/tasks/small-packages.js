// What people use today: async-channel, async-mutex and AbortController.
import { setTimeout as sleep } from 'node:timers/promises';
import { Channel } from 'async-channel';
import { Mutex } from 'async-mutex';

const pass = (maxsize) => async (size) => {
  const channel = new Channel(maxsize);
  const produce = async () => {
    for (let item = 0; item < size; item++) await channel.push(item);
  };
  const producing = produce();
  for (let item = 0; item < size; item++) if ((await channel.get()) !== item) throw new Error('out of order');
  await producing;
};

export const queue1 = pass(1);
export const queue64 = pass(64);

export async function mutex(size) {
  const lock = new Mutex();
  const contend = async () => {
    for (let turn = 0; turn < size / 100; turn++) await lock.runExclusive(() => Promise.resolve());
  };
  await Promise.all(Array.from({ length: 100 }, contend));
}

export async function cancel(size) {
  const controllers = Array.from({ length: size }, () => new AbortController());
  const tasks = controllers.map(async ({ signal }) => await sleep(3_600_000, undefined, { signal }));
  for (const controller of controllers) controller.abort();
  await Promise.allSettled(tasks);
}
