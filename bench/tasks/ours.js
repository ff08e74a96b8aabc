import {
  createTask,
  gather,
  Lock,
  deadline as limited,
  Queue,
  run,
  sleep,
  timeout as within,
} from '../../dist/node/index.mjs';

const pass = (maxsize) => (size) =>
  run(async () => {
    const queue = new Queue(maxsize);
    createTask(async () => {
      for (let item = 0; item < size; item++) await queue.put(item);
    });
    for (let item = 0; item < size; item++) if ((await queue.get()) !== item) throw new Error('out of order');
  });

export const queue1 = pass(1);
export const queue64 = pass(64);

const contended = (work) => (size) =>
  run(() => {
    const mutex = new Lock();
    const contend = async () => {
      for (let turn = 0; turn < size / 100; turn++) await mutex.hold(work);
    };
    return gather(Array(100).fill(contend));
  });

/** Effect and CPython give way to the other tasks while they hold the lock. async-mutex only awaits a promise. */
export const lock = contended(() => sleep(0));
export const mutex = contended(() => Promise.resolve());

function startEach(size, ms) {
  const body = async () => {
    await sleep(ms);
  };
  return Array.from({ length: size }, () => createTask(body));
}

export const spawn = (size) => run(() => gather(startEach(size, 0)));

export const cancel = (size, whileAsleep) =>
  run(async () => {
    const tasks = startEach(size, 3_600_000);
    await sleep(0);
    whileAsleep();
    for (const task of tasks) task.cancel();
    await gather(tasks, { returnExceptions: true });
  });

export const timeout = (size) =>
  run(async () => {
    for (let turn = 0; turn < size; turn++) await within(60_000, () => sleep(0));
  });

export const deadline = (size) =>
  run(async () => {
    for (let turn = 0; turn < size; turn++) await limited(60_000, () => sleep(0));
  });
