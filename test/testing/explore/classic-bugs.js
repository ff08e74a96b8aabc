// Small programs with a classic bug that the default order hides. Each takes `fixed`, which gives its corrected twin.
import assert from 'node:assert/strict';
import {
  Condition,
  createTask,
  Event,
  gather,
  Lock,
  Queue,
  Semaphore,
  sleep,
  TimeoutError,
  timeout,
  wait,
} from 'asyncio-ts';

/** Stands for `count` awaited calls, such as reads and writes of a store. */
async function work(count = 1) {
  while (count-- > 0) await sleep(0);
}

const after = (count, fn) => () => work(count).then(fn);
const guard =
  (fixed, lock = new Lock()) =>
  (fn) =>
    fixed ? lock.hold(fn) : fn();

export const BUGS = {
  async 'lost update'(fixed) {
    let balance = 0;
    const locked = guard(fixed);
    const deposit = () =>
      locked(async () => {
        const read = balance;
        await work();
        balance = read + 1;
      });
    await gather([deposit, after(3, deposit)]);
    assert.equal(balance, 2);
  },

  async 'check then act'(fixed) {
    let seats = 1;
    const locked = guard(fixed);
    const book = () => locked(async () => seats > 0 && (await work().then(() => seats--)));
    await gather([book, after(3, book)]);
    assert.equal(seats, 0);
  },

  async 'lock order'(fixed) {
    const [north, south] = [new Lock(), new Lock()];
    const cross = (first, second) => () => first.hold(after(1, () => second.hold(work)));
    await gather([cross(north, south), after(4, fixed ? cross(north, south) : cross(south, north))]);
  },

  async 'missed notification'(fixed) {
    const condition = new Condition();
    let ready = false;
    const announce = () => {
      ready = true;
      condition.notify();
    };
    await gather([
      () => condition.hold(() => (fixed ? condition.waitFor(() => ready) : condition.wait())),
      after(2, () => condition.hold(announce)),
    ]);
  },

  async 'if instead of while'(fixed) {
    const condition = new Condition();
    const items = [];
    const consume = () =>
      condition.hold(async () => {
        if (fixed) await condition.waitFor(() => items.length > 0);
        else if (items.length === 0) await condition.wait();
        assert.ok(items.pop());
      });
    const produce = () => condition.hold(() => items.push('item') && condition.notify());
    await gather([consume, after(1, produce), after(4, consume), after(7, produce)]);
  },

  async 'permit leaked on cancellation'(fixed) {
    const pool = new Semaphore(1);
    const worker = createTask(async () => {
      if (fixed) return await pool.hold(work);
      await pool.acquire();
      await work();
      pool.release();
    });
    await work(4);
    worker.cancel();
    await pool.hold(work);
  },

  async 'use before initialisation'(fixed) {
    const loaded = new Event();
    let config;
    const load = () => {
      config = { port: 80 };
      loaded.set();
    };
    const use = async () => (!fixed || (await loaded.wait())) && config.port;
    await gather([after(1, load), after(3, use)]);
  },

  async 'initialised twice'(fixed) {
    let [connection, opened] = [undefined, 0];
    const locked = guard(fixed);
    const connect = () => locked(async () => (connection ??= await work(2).then(() => ++opened)));
    await gather([connect, after(5, connect)]);
    assert.equal(opened, 1);
  },

  async 'stale answer wins'(fixed) {
    let [shown, latest] = [0, 0];
    const search = async () => {
      const query = ++latest;
      await work(2);
      if (!fixed || query === latest) shown = query;
    };
    await gather([search, after(1, search)]);
    assert.equal(shown, 2);
  },

  async 'done before the work is'(fixed) {
    const queue = new Queue();
    const saved = [];
    queue.putNowait('job');
    createTask(async () => {
      const job = await queue.get();
      if (!fixed) queue.taskDone();
      await work();
      saved.push(job);
      if (fixed) queue.taskDone();
    });
    await queue.join();
    await work(2);
    assert.deepEqual(saved, ['job']);
  },

  async 'empty taken for finished'(fixed) {
    const queue = new Queue();
    const received = [];
    const produce = async () => {
      for (const item of [1, 2, 3]) await work().then(() => queue.put(item));
      queue.shutdown();
    };
    const consume = async () => {
      if (fixed) for await (const item of queue) received.push(item);
      else while (!queue.empty()) received.push(await queue.get());
    };
    await gather([produce, after(5, consume)]);
    assert.deepEqual(received, [1, 2, 3]);
  },

  async 'torn read'(fixed) {
    const accounts = [10, 0];
    const locked = guard(fixed);
    const transfer = async () => {
      accounts[0] -= 5;
      await work();
      accounts[1] += 5;
    };
    await gather([() => locked(transfer), after(4, () => locked(() => assert.equal(accounts[0] + accounts[1], 10)))]);
  },

  async 'equal timers'(fixed) {
    const session = { open: true };
    const flush = createTask(() => sleep(100).then(() => assert.ok(session.open)));
    const expire = async () => {
      await sleep(100);
      if (fixed) await wait([flush]);
      session.open = false;
    };
    await gather([flush, expire]);
  },

  async 'item dropped at a deadline'(fixed) {
    const queue = new Queue();
    const handled = [];
    const handle = (item) => work().then(() => handled.push(item));
    const poll = () =>
      fixed ? timeout(100, () => queue.get()).then(handle) : timeout(100, () => queue.get().then(handle));
    await gather([
      () => poll().catch((error) => assert.ok(error instanceof TimeoutError)),
      () => sleep(100).then(() => queue.put('job')),
    ]);
    assert.equal(handled.length + queue.qsize(), 1);
  },
};
