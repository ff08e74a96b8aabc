import { Effect, Fiber, Queue, Semaphore } from 'effect';

const program = (body) => Effect.runPromise(Effect.gen(body));

const pass = (maxsize) => (size) =>
  program(function* () {
    const queue = yield* Queue.bounded(maxsize);
    yield* Effect.forkChild(
      Effect.gen(function* () {
        for (let item = 0; item < size; item++) yield* Queue.offer(queue, item);
      }),
    );
    for (let item = 0; item < size; item++) if ((yield* Queue.take(queue)) !== item) throw new Error('out of order');
  });

export const queue1 = pass(1);
export const queue64 = pass(64);

export const lock = (size) =>
  program(function* () {
    const mutex = yield* Semaphore.make(1);
    const contend = Effect.gen(function* () {
      for (let turn = 0; turn < size / 100; turn++) yield* mutex.withPermits(1)(Effect.yieldNow);
    });
    yield* Effect.all(Array(100).fill(contend), { concurrency: 'unbounded' });
  });

/** Every side's task is a function of its own kind around one wait, as a real task would be. */
function* forkEach(size, wait) {
  const body = function* () {
    yield* wait();
  };
  const fibers = [];
  for (let index = 0; index < size; index++) fibers.push(yield* Effect.forkChild(Effect.gen(body)));
  return fibers;
}

export const spawn = (size) =>
  program(function* () {
    yield* Fiber.joinAll(yield* forkEach(size, () => Effect.yieldNow));
  });

export const cancel = (size, whileAsleep) =>
  program(function* () {
    const fibers = yield* forkEach(size, () => Effect.sleep(3_600_000));
    yield* Effect.yieldNow;
    whileAsleep();
    yield* Fiber.interruptAll(fibers);
  });

export const timeout = (size) =>
  program(function* () {
    for (let turn = 0; turn < size; turn++) yield* Effect.timeout(Effect.yieldNow, 60_000);
  });

export const deadline = timeout;
