import {
  consume,
  createTask,
  deadline,
  Event,
  gather,
  Lock,
  once,
  Queue,
  RateLimiter,
  Semaphore,
  sleep,
  TimeoutError,
  timeout,
} from 'asyncio-ts';
import { equal, failure, foreign, test } from './harness.js';

test('a lock serves its waiters in order, and skips one that gave up', async () => {
  const lock = new Lock();
  const log = [];
  const enter = (name) => lock.hold(() => log.push(name));
  await lock.acquire();
  const [first, impatient, last] = [enter('first'), timeout(1, () => enter('impatient')), enter('last')];
  await failure(impatient);
  lock.release();
  await Promise.all([first, last]);
  equal([log, lock.locked()], [['first', 'last'], false]);
});

test('a semaphore bounds foreign work', async () => {
  const semaphore = new Semaphore(2);
  let [inside, most] = [0, 0];
  const work = async () => {
    most = Math.max(most, ++inside);
    await foreign(2);
    inside--;
  };
  await gather(Array.from({ length: 6 }, () => () => semaphore.hold(work)));
  equal(most, 2);
});

test('a foreign timer can set an event', async () => {
  const event = new Event();
  setTimeout(() => event.set(), 2);
  await event.wait();
  equal(event.isSet(), true);
});

test('a getter that is cancelled as its item comes loses nothing', async () => {
  const queue = new Queue();
  const getter = createTask(() => queue.get());
  await sleep(0);
  queue.putNowait('item');
  getter.cancel();
  await failure(getter);
  equal(queue.getNowait(), 'item');
});

test('consume works through a bounded queue until it is shut down', async () => {
  const queue = new Queue(1);
  const seen = [];
  const produce = async () => {
    for (const item of [1, 2, 3]) await queue.put(item);
    queue.shutdown();
  };
  await gather([produce, () => consume(queue, (item) => void seen.push(item))]);
  equal(seen, [1, 2, 3]);
});

test('a rate limiter makes the second caller wait', async () => {
  const limiter = new RateLimiter(1, 60_000);
  await limiter.acquire();
  equal((await failure(deadline(5, () => limiter.acquire()))) instanceof TimeoutError, true);
  equal(limiter.waiting, 0);
});

test('once serves the second caller although the first ran out of time', async () => {
  const opened = new Event();
  const load = once(() => opened.wait().then(() => 'loaded'));
  const [first, second] = [deadline(1, () => load()), load()];
  await failure(first);
  opened.set();
  equal(await second, 'loaded');
});
