import { createTask } from '../../dist/browser/index.js';

const settled = Promise.resolve();

async function step(value) {
  await settled;
  return value;
}

async function* numbers(count) {
  for (let index = 0; index < count; index++) yield index;
}

const WORKLOADS = {
  async await(count) {
    for (let index = 0; index < count; index++) await settled;
  },
  async call(count) {
    for (let index = 0; index < count; index++) await step(index);
  },
  async callback(count) {
    for (let index = 0; index < count; index++) await settled.then(() => index);
  },
  async generator(count) {
    for await (const _ of numbers(count));
  },
};

globalThis.measure = (name, count) =>
  createTask(async () => {
    await WORKLOADS[name](count / 5);
    const start = performance.now();
    await WORKLOADS[name](count);
    return ((performance.now() - start) * 1e6) / count;
  });
