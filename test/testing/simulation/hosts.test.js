import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import {
  allTasks,
  connect,
  createTask,
  deadline,
  getRunningLoop,
  sleep,
  startServer,
  TimeoutError,
  taskGroup,
  timeout,
  withSignal,
} from 'asyncio-ts';
import { createServer } from 'asyncio-ts/lowlevel';
import { simulate } from 'asyncio-ts/testing';
import { ask } from '../../support/sockets.js';
import { at, everywhere, failureOf, lineSink, now, server, simulated } from './support.js';

simulated('after a crash none of the host runs again, and its peer hears nothing', async (sim) => {
  const ran = [];
  const cleaning = (name, wait) => () => wait().finally(() => ran.push(name));
  const host = sim.host('doomed', async () => {
    await startServer(async (_, writer) => sleep(Infinity).finally(() => writer.write('goodbye\n')), everywhere);
    const protocol = { connectionLost: () => ran.push('protocol') };
    await createServer(() => protocol, { ...everywhere, port: 1 });
    getRunningLoop().callLater(500, () => ran.push('callLater'));
    setInterval(() => ran.push('setInterval'), 500);
    createTask(cleaning('timeout', () => timeout(500, () => sleep(Infinity)))).addDoneCallback(() => ran.push('done'));
    createTask(cleaning('deadline', () => deadline(500, () => new Promise(() => {}))));
    createTask(() => withSignal((signal) => once(signal, 'abort').then(() => ran.push('signal'))));
    createTask(cleaning('foreign', () => delay(500)));
    await cleaning('group', () => taskGroup((group) => group.createTask(cleaning('child', () => sleep(500)))))();
  });
  await sleep(10);
  const [stream] = [await connect(at('doomed')), await connect({ host: 'doomed', port: 1 })];
  await sleep(100);
  host.crash();
  await assert.rejects(
    timeout(3_600_000, () => stream.readline()),
    TimeoutError,
  );
  assert.deepEqual([ran, host.running], [[], false]);
});

simulated('a restarted host runs its main again, and answers old connections with a reset', async (sim) => {
  const { host, stream, lines } = await lineSink(sim);
  host.crash();
  await stream.write('for the old one\n');
  await sleep(5000);
  host.restart();
  await assert.rejects(stream.readline(), { code: 'ECONNRESET' });
  await host.result();
  await (await connect(at('peer'))).write('for the new one\n');
  assert.deepEqual([await lines.get(), await lines.get()], ['accepted', 'for the new one\n']);
});

simulated('what a host sent before its crash arrives, unless a partition had lost it', async (sim) => {
  const { host, stream, far } = await lineSink(sim);
  far.write('sent\n');
  await sleep(0.5);
  host.crash();
  assert.equal(`${await stream.readline()}`, 'sent\n');

  const other = await server(sim, 'other', async (_, writer) => {
    sim.partition('other');
    writer.write('lost\n');
  });
  const second = await connect(at('other'));
  await sleep(100);
  other.crash();
  sim.repair();
  await assert.rejects(
    timeout(1000, () => second.readline()),
    TimeoutError,
  );
});

simulated('a host can crash itself, and then sends nothing more', async (sim) => {
  const host = await server(sim, 'brittle', async (_, writer) => {
    host.crash();
    writer.write('too late\n');
    await sleep(1);
    assert.fail('it ran on');
  });
  await assert.rejects(
    timeout(1000, () => ask(at('brittle'), '')),
    TimeoutError,
  );
});

simulated('each host has its own tasks, and result waits through a restart', async (sim) => {
  let lives = 0;
  const host = sim.host('worker', async () => {
    const life = ++lives;
    await sleep(100);
    return [life, [...allTasks()].map((task) => task.getName())];
  });
  getRunningLoop().callLater(50, () => host.restart());
  assert.deepEqual([await host.result(), now()], [[2, ['worker']], 150]);
});

test('a host that throws or reports an error fails the run', async () => {
  const fail = () => Promise.reject(new Error('broken'));
  for (const program of [fail, () => void createTask(fail), () => startServer(fail, everywhere)]) {
    const main = async (sim) => {
      sim.host('faulty', program);
      await sleep(10);
      await connect(at('faulty')).catch(() => {});
      await sleep(100);
    };
    assert.equal((await failureOf(simulate(main))).cause.message, 'broken');
  }
});

test('hosts that wait for each other on sockets are a deadlock, which shows the tasks of each', async () => {
  const main = async (sim) => {
    await server(sim, 'mute', (reader) => reader.readline());
    await (await connect(at('mute'))).readline();
  };
  const { cause } = await failureOf(simulate(main));
  assert.equal(cause.name, 'DeadlockError');
  assert.equal(cause.message.match(/waits for .*readline/g).length, 2, cause.message);
});

test('withFaults causes each kind from the seed, and has mended all when it ends', async () => {
  const main = async (sim) => {
    const hosts = [await server(sim, 'a'), await server(sim, 'b')];
    assert.equal(await sim.withFaults(() => sleep(60_000, 'result')), 'result');
    await sleep(1);
    for (const { name } of hosts) assert.equal(await ask(at(name)), 'hello\n');
  };
  await simulate(main, { runs: 20 });
  const logOf = async (options) => {
    const failing = async (sim) => {
      await server(sim, 'a');
      await server(sim, 'b');
      await sim.withFaults(() => sleep(60_000), options);
      assert.fail('to see the messages');
    };
    return (await failureOf(simulate(failing))).messages.join('\n');
  };
  const all = await logOf();
  for (const word of ['partition', 'repair', 'hold', 'release', 'reset', 'crashes', 'restarts', '→', '↔']) {
    assert.ok(all.includes(word), word);
  }
  const chosen = await logOf({ kinds: ['crash'], hosts: ['b'], interval: 25_000, duration: 1000 });
  assert.equal(chosen, '25000 ms: b crashes\n26000 ms: b restarts\n51000 ms: b crashes\n52000 ms: b restarts');
});
