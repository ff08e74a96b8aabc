import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { run, sleep, TimeoutError, timeout, withSignal, wrapFuture } from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { virtual } from '../../support/virtual.js';

test(
  'an hour of retries with back-off needs no real waiting, however patient the clock',
  virtual(
    async (loop) => {
      let attempts = 0;
      const retry = async () => {
        for (let delay = 100; ; delay = Math.min(delay * 2, 60_000)) await sleep(delay, attempts++);
      };
      await assert.rejects(timeout(3_600_000, retry), TimeoutError);
      assert.deepEqual([loop.time(), attempts], [3_600_000, 69]);
    },
    { clock: new VirtualClock({ patience: Infinity }) },
  ),
);

for (const [name, outside] of Object.entries({
  'a foreign promise': () => setTimeout(10),
  withSignal: () => withSignal((signal) => setTimeout(10, undefined, { signal })),
  wrapFuture: () => wrapFuture(setTimeout(10)),
})) {
  test(`it stands still for ${name}`, async () => {
    const clock = new VirtualClock({ patience: 60_000 });
    await run(() => timeout(1, outside), { clock });
    assert.equal(clock.now(), 0);
  });
}

test('it jumps once the outside world has been silent for its patience', async () => {
  const start = performance.now();
  const main = () => timeout(3_600_000, () => wrapFuture(new Promise(() => {})));
  await assert.rejects(run(main, { clock: new VirtualClock({ patience: 30 }) }), TimeoutError);
  assert.ok(performance.now() - start >= 29);
});

test('real I/O that a foreign promise awaits renews the patience, even on a connection older than the run', async (t) => {
  const server = createServer((socket) => socket.on('data', (data) => setTimeout(10).then(() => socket.write(data))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect(server.address().port, '127.0.0.1');
  t.after(() => [socket.destroy(), server.close()]);
  const clock = new VirtualClock({ patience: 400 });
  // They go on for longer than the patience, however quick each is.
  const queries = async () => {
    for (const end = performance.now() + 600; performance.now() < end; ) {
      socket.write('?');
      await once(socket, 'data');
    }
  };
  await run(() => timeout(60_000, queries), { clock });
  assert.equal(clock.now(), 0);
});

test('foreign code that never rests holds a timer back no longer than the real clock would', async () => {
  const poll = async (signal) => {
    for (;;) await setTimeout(1, undefined, { signal });
  };
  const main = () => timeout(50, () => withSignal(poll));
  await assert.rejects(run(main, { clock: new VirtualClock({ patience: 20 }) }), TimeoutError);
});
