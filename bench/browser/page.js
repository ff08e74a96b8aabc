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

const BATCHES = 20;

/** The browser's other processes are still starting, so this takes the fastest of several batches. */
globalThis.measure = (name, count) =>
  createTask(async () => {
    let fastest = Infinity;
    for (let batch = 0; batch < BATCHES; batch++) {
      const start = performance.now();
      await WORKLOADS[name](count / BATCHES);
      fastest = Math.min(fastest, performance.now() - start);
    }
    return (fastest * 1e6) / (count / BATCHES);
  });
