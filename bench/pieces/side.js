// node side.js SIDE SIZE [TURNS]: prints the nanoseconds for one of SIZE calls. All callers begin at once, and each
// makes TURNS calls in a row.
import { timeRuns } from '../harness/time-runs.js';

const library = () => import('../../dist/node/index.mjs');
const imported = async (name) => (await import(name)).default;
const work = async () => {};
const failsOnce = async (attempt) => {
  if (attempt === 1) throw new Error('again');
};

/** Each gives a function that makes the state for one run, which in turn gives the call. */
const SIDES = {
  async retry() {
    const { retry } = await library();
    return () => () => retry(failsOnce, { delay: 1 });
  },
  async 'p-retry'() {
    const retry = await imported('p-retry');
    return () => () => retry(failsOnce, { minTimeout: 1, randomize: true });
  },
  // The budget is renewed each millisecond and is never the bottleneck for long, but nearly all calls have to queue.
  async RateLimiter() {
    const { RateLimiter } = await library();
    return (limiter = new RateLimiter(2000, 1)) =>
      () =>
        limiter.hold(work);
  },
  async 'p-throttle'() {
    const throttle = await imported('p-throttle');
    return (throttled = throttle({ limit: 2000, interval: 1 })(work)) =>
      () =>
        throttled();
  },
  async KeyedLock() {
    const { KeyedLock } = await library();
    return (locks = new KeyedLock()) =>
      (index) =>
        locks.hold(`key ${index % 100}`, work);
  },
  async 'async-lock'() {
    const AsyncLock = await imported('async-lock');
    return (locks = new AsyncLock({ maxPending: Infinity })) =>
      (index) =>
        locks.acquire(`key ${index % 100}`, work);
  },
  async ReadWriteLock() {
    const { ReadWriteLock } = await library();
    return (lock = new ReadWriteLock()) =>
      (index) =>
        (index % 10 === 0 ? lock.write : lock.read).hold(work);
  },
  async Broadcast() {
    const { Broadcast } = await library();
    return (broadcast = new Broadcast()) => {
      const iterator = broadcast.subscribe({ maxsize: 1 })[Symbol.asyncIterator]();
      return (index) => (index % 2 === 0 ? broadcast.publish(index) : iterator.next());
    };
  },
};

const [side, size] = [process.argv[2], Number(process.argv[3])];
const turns = Number(process.argv[4] ?? 1);
const makeCall = await SIDES[side]();
console.log(
  await timeRuns(size, () => {
    const call = makeCall();
    const repeat = async (index) => {
      for (let turn = 0; turn < turns; turn++) await call(index);
    };
    return Promise.all(Array.from({ length: size / turns }, (_, index) => (turns === 1 ? call(index) : repeat(index))));
  }),
);
