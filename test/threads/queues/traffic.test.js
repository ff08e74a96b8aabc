import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { SharedPriorityQueue, SharedQueue } from 'asyncio-ts/threads';
import { until } from '../../support/until.js';
import { counter } from '../jobs.js';

const { LONG } = process.env;

function traffic(t, queue, items) {
  const [sent, received] = [0, 1].map(() => new Uint8Array(new SharedArrayBuffer(items)));
  const shared = {
    handle: queue.handle,
    nextId: counter(),
    sent,
    received,
    ordered: queue.constructor === SharedQueue,
  };
  let seed = 0;
  const start = (role) => {
    const started = counter();
    const workerData = { ...shared, role, seed: seed++, started };
    const worker = new Worker(new URL('traffic.js', import.meta.url), { workerData });
    t.after(() => worker.terminate());
    return { role, worker, started, exited: once(worker, 'exit') };
  };
  return { sent, received, start };
}

for (const [name, queue] of [
  ['a maxsize', new SharedQueue(16)],
  ['maxBytes', new SharedQueue(0, { maxBytes: 8192 })],
]) {
  test(`three producers and three consumers pass each item once and in order, bounded by ${name}`, async (t) => {
    const { received, start } = traffic(t, queue, LONG ? 1_000_000 : 40_000);
    const [producers, consumers] = ['produce', 'consume'].map((role) => [role, role, role].map(start));
    await Promise.all(producers.map(({ exited }) => exited));
    await queue.join();
    queue.shutdown();
    await Promise.all(consumers.map(({ exited }) => exited));
    assert.ok(received.every((times) => times === 1));
  });
}

for (const Type of [SharedQueue, SharedPriorityQueue]) {
  test(`a ${Type.name} goes on while its workers are terminated at random`, async (t) => {
    const queue = new Type(64, { maxBytes: 16_384 });
    const { sent, received, start } = traffic(t, queue, LONG ? 200_000_000 : 20_000_000);
    const crew = ['produce', 'consume', 'produce', 'consume'].map(start);
    let deadConsumers = 0;
    for (let round = 0; round < (LONG ? 1000 : 20); round++) {
      const place = (round * 7 + (round >> 2)) % crew.length;
      const { role, worker, started, exited } = crew[place];
      await until(() => Atomics.load(started, 0) !== 0);
      await setTimeout(round % 11);
      await Promise.all([worker.terminate(), exited]);
      if (role === 'consume') deadConsumers++;
      crew[place] = start(role);
    }
    queue.shutdown();
    await Promise.all(crew.map(({ exited }) => exited));
    let [passed, lost] = [0, 0];
    for (let id = 0; id < sent.length; id++) {
      if (received[id] > 1) assert.fail(`item ${id} came twice`);
      passed += received[id];
      if (sent[id] > received[id]) lost++;
    }
    assert.ok(passed > 100, `only ${passed} items passed`);
    assert.ok(lost <= deadConsumers, `${lost} items were lost with ${deadConsumers} consumers`);
  });
}
