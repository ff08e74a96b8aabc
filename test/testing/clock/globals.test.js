import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { setTimeout as delay, setInterval as every, scheduler } from 'node:timers/promises';
import { promisify } from 'node:util';
import { createTask, deadline, detached, Event, gather, run, sleep, TimeoutError, timeout } from 'asyncio-ts';
import { explore, VirtualClock } from 'asyncio-ts/testing';
import { testIgnored, testNoWarning } from '../../support/ignored-options.js';
import { until } from '../../support/until.js';
import { strictRun } from '../../support/virtual.js';

const HOUR = 3_600_000;
/** With this patience, a test that waited for real silence would never end. */
const driven = (main, options) =>
  strictRun(main, { clock: new VirtualClock({ globals: true, patience: Infinity, ...options }) });
const snapshot = () => [Date, Date.now, performance.now, setTimeout, clearInterval, delay, AbortSignal.timeout];

testNoWarning('correct options raise no warning', async () => {
  new VirtualClock({ globals: true, epoch: 0, patience: 1 });
  await explore(() => {}, { globals: true, runs: 1 });
});
testIgnored('new VirtualClock', 'epoch', /globals: true/, () => new VirtualClock({ epoch: 0 }));

test('Date and performance.now follow the clock, from the epoch', () =>
  driven(
    async () => {
      await sleep(HOUR);
      assert.deepEqual(
        [Date.now(), new Date().toISOString(), performance.now()],
        [HOUR + 5, '1970-01-01T01:00:00.005Z', HOUR],
      );
      assert.equal(Date(), new Date(HOUR).toString());
      assert.equal(new Date(7).getTime(), 7);
      assert.ok(new Date() instanceof Date && new Date().constructor === Date);
      class Later extends Date {}
      assert.ok(new Later() instanceof Later && +new Later() === HOUR + 5);
    },
    { epoch: new Date(5) },
  ));

for (const [name, wait] of Object.entries({
  setTimeout: () => new Promise((resolve) => setTimeout(resolve, HOUR)),
  'a promisified setTimeout': () => promisify(setTimeout)(HOUR),
  'setTimeout of node:timers/promises': () => delay(HOUR),
  'scheduler.wait': () => scheduler.wait(HOUR),
  'AbortSignal.timeout': async () => {
    const signal = AbortSignal.timeout(HOUR);
    await once(signal, 'abort');
    assert.equal(signal.reason.name, 'TimeoutError');
  },
  'setInterval of node:timers/promises': async () => {
    let count = 0;
    for await (const last of every(1000, 3600)) if (++count === last) break;
  },
})) {
  test(`${name} takes virtual time and no real time`, () =>
    driven(async (loop) => {
      await wait();
      assert.equal(loop.time(), HOUR);
    }));
}

test("timers keep Node's order, arguments and methods", () =>
  driven(async (loop) => {
    const log = [];
    const note = (what) => log.push(`${loop.time()} ${what}`);
    setTimeout(() => Promise.resolve().then(() => note('microtask')), 10);
    setTimeout(note, 10, 'second');
    setTimeout(note, 0, 'soonest');
    clearTimeout(setTimeout(note, 5, 'cleared'));
    clearTimeout(+setTimeout(note, 5, 'cleared by number'));
    const interval = setInterval(note, 20, 'tick').unref();
    const moved = setTimeout(note, 30, 'refreshed');
    await sleep(25);
    moved.refresh();
    await sleep(20);
    clearInterval(interval);
    await sleep(100);
    assert.deepEqual(log, ['1 soonest', '10 microtask', '10 second', '20 tick', '40 tick', '55 refreshed']);
    assert.equal(interval.hasRef(), false);
  }));

test('a signal aborts the promised timers, and a deadline ends a wait for one', () =>
  driven(async (loop) => {
    await assert.rejects(delay(HOUR, 0, { signal: AbortSignal.timeout(10) }), { name: 'AbortError' });
    await assert.rejects(every(HOUR, 0, { signal: AbortSignal.timeout(10) }).next(), { name: 'AbortError' });
    await assert.rejects(
      deadline(10, () => delay(HOUR)),
      TimeoutError,
    );
    assert.equal(loop.time(), 30);
  }));

test('code outside the run, and another run, keep real time meanwhile, and all is put back', async () => {
  const before = snapshot();
  const [started, done] = [resolvers(), new Event()];
  const running = driven(
    async () => {
      await sleep(HOUR);
      started.resolve();
      await done.wait();
      assert.equal(Date.now(), HOUR);
    },
    { epoch: 0 },
  );
  await started.promise;
  const isReal = async () => {
    const timer = setTimeout(() => {}, HOUR);
    assert.equal(timer.constructor.name, 'Timeout');
    clearTimeout(timer);
    assert.ok(Date.now() > Date.UTC(2020));
    await sleep(1);
  };
  await isReal();
  await run(isReal);
  done.set();
  await running;
  assert.deepEqual(snapshot(), before);
  assert.equal(Date.prototype.constructor, Date);
});

function resolvers() {
  const result = {};
  result.promise = new Promise((resolve) => (result.resolve = resolve));
  return result;
}

test('the globals are put back when main fails', async () => {
  const before = snapshot();
  await assert.rejects(
    driven(() => assert.fail('no')),
    /no/,
  );
  assert.deepEqual(snapshot(), before);
});

test('it stands still for files and for fetch, whose own timers stay real', async (t) => {
  const server = createServer((_, response) => setTimeout(() => response.end('slow'), 30));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  await driven(async (loop) => {
    const signal = AbortSignal.timeout(1);
    await readFile(import.meta.filename, { signal });
    assert.equal(await (await fetch(url, { signal })).text(), 'slow');
    assert.equal(loop.time(), 0);
  });
});

test('an error in a timer goes to the exception handler', () =>
  assert.rejects(
    driven(() => {
      detached(() => setTimeout(() => assert.fail('in a timer'), 1));
      return sleep(2);
    }),
    (error) => error.cause.message === 'in a timer',
  ));

test('explore takes the option, starts each run on one date, and keeps equal setTimeouts in order', async () => {
  const dates = new Set();
  const main = async () => {
    const order = [];
    await gather([1, 2].map((id) => createTask(() => timeout(HOUR, () => delay(id * 1000)))));
    for (const id of [1, 2, 3]) setTimeout(() => order.push(id), 5);
    await delay(6);
    assert.deepEqual(order, [1, 2, 3]);
    dates.add(new Date().toISOString());
  };
  await explore(main, { globals: true, runs: 50 });
  assert.deepEqual([...dates], ['2030-01-01T00:00:02.006Z']);
});

test('bad options are refused', async () => {
  assert.throws(() => new VirtualClock({ globals: 'yes' }), /true or false/);
  assert.throws(() => new VirtualClock({ globals: true, epoch: 'today' }), /Pass a Date/);
  await assert.rejects(
    explore(() => {}, { globals: 1 }),
    /true or false/,
  );
});

test('a timer that outlives its run goes on in real time when it is refreshed', async () => {
  let fired = 0;
  const timer = await driven(() => setTimeout(() => fired++, 1).unref());
  assert.deepEqual([fired, timer.ref().refresh().hasRef()], [0, true]);
  await until(() => fired === 1);
});
