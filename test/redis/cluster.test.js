import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { createClient, createCluster } from '@redis/client';
import { gather, timeout } from 'asyncio-ts';
import { RedisLock, RedisQueue } from 'asyncio-ts/redis';
import { ifLong, ifSlow } from '../support/long.js';
import { runProgram } from '../support/program.js';
import { DURABLE, startRedis, startRedisCluster } from '../support/redis.js';
import { until } from '../support/until.js';
import { strictRun } from '../support/virtual.js';
import { countThroughFailover, untilReplicated } from './failover.js';
import { needsRedis, range, started } from './fixture.js';

// Each test has servers of its own, and mostly waits for them.
describe('on a cluster', { concurrency: true }, () => {
  ifSlow(test)('a queue runs on a three-node cluster', needsRedis, async (t) => {
    const { nodes, stop } = await startRedisCluster(DURABLE);
    t.after(stop);
    const name = 'jobs';
    const slot = Number(await nodes[0].cli('CLUSTER', 'KEYSLOT', name));
    const [home, second, third] = range(3).map((step) => nodes[(Math.floor(slot / 5462) + step) % 3]);
    const client = createCluster({ rootNodes: nodes.map(({ url }) => ({ url })) });

    await t.test('a process that reaches it through another node ends by itself', async () => {
      const { code, stdout, stderr } = await runProgram(`
      import { RedisQueue } from 'asyncio-ts/redis';
      const queue = await RedisQueue.connect({ url: '${second.url}', name: 'other {${name}}' });
      const same = await RedisQueue.connect({ url: '${third.url}', name: '${name}', maxsize: 10 });
      for (const one of [queue, same]) await one.get({ timeout: 100 }).catch((error) => console.log(error.name));`);
      assert.deepEqual([code, stdout, stderr], [0, 'QueueEmpty\nQueueEmpty\n', '']);
    });

    await t.test('a cluster client lends its keyPrefix, and its pings keep no process alive', async () => {
      const { code, stderr } = await runProgram(`
      import { createCluster } from '@redis/client';
      import { RedisQueue } from 'asyncio-ts/redis';
      const options = { rootNodes: [{ url: '${third.url}' }], defaults: { pingInterval: 50 }, keyPrefix: 'app:' };
      await (await RedisQueue.connect({ client: createCluster(options), name: '${name}' })).put(1);`);
      assert.deepEqual([code, stderr, await home.cli('XLEN', `app:asyncio:{${name}}:items`)], [0, '', '1']);
    });

    await t.test('a client for a single server is refused with the remedy', () =>
      assert.rejects(RedisQueue.connect({ client: createClient({ url: third.url }), name }), /from createCluster/),
    );

    await t.test('a lock passes between handles, on nodes that announce no name for themselves', async () => {
      const announce = (type) =>
        Promise.all(nodes.map((node) => node.cli('CONFIG', 'SET', 'cluster-preferred-endpoint-type', type)));
      await announce('hostname');
      assert.match(await third.cli('EXISTS', name), /^MOVED \d+ \?:/);
      await strictRun(async () => {
        const locks = await Promise.all(
          [{ url: third.url }, { client }].map((where) => RedisLock.connect({ ...where, name })),
        );
        let holders = 0;
        const work = async () => assert.equal(++holders, 1) ?? home.cli('PING').then(() => holders--);
        await timeout(9000, () => gather(range(6).map((index) => () => locks[index % 2].hold(work))));
      });
      await announce('ip');
    });

    async function main() {
      const producer = await RedisQueue.connect({ url: home.url, name });
      const consumer = await RedisQueue.connect({ client, name });
      const joiner = await RedisQueue.connect({ url: third.url, name });
      const received = [];
      const { task } = await started(consumer, async () => {
        for await (const item of consumer) {
          received.push(item);
          await consumer.taskDone();
        }
      });
      let sent = 0;
      const pass = async () => {
        for (const _ of range(100)) await producer.put(sent++);
        await joiner.join();
        assert.deepEqual(received, range(sent));
      };
      await pass();

      // A node that has just started takes two seconds to serve its slots.
      if (process.env.LONG) await home.kill().then(home.start).then(pass);

      const [from, to] = [await home.cli('CLUSTER', 'MYID'), await second.cli('CLUSTER', 'MYID')];
      await second.cli('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from);
      await home.cli('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to);
      const keys = (await home.cli('CLUSTER', 'GETKEYSINSLOT', slot, 100)).split('\n');
      assert.equal(await home.cli('MIGRATE', '127.0.0.1', second.port, '', 0, 30_000, 'KEYS', ...keys), 'OK');
      for (const node of [second, home, third]) await node.cli('CLUSTER', 'SETSLOT', slot, 'NODE', to);
      await pass();

      await producer.shutdown();
      await task;
    }
    await t.test('items pass once and in order, through a move of its slot, and with LONG a crash of its node', () =>
      strictRun(() => timeout(120_000, main)),
    );
  });

  ifLong(test)(
    'every item is done through a failover under load, even of the node in the URL',
    needsRedis,
    async (t) => {
      const settings = ['--repl-diskless-sync-delay', '0'];
      const { nodes, stop } = await startRedisCluster(settings);
      t.after(stop);
      const replica = await startRedis(settings, { cluster: true });
      t.after(replica.stop);
      const name = 'jobs';
      const home = nodes[Math.floor(Number(await nodes[0].cli('CLUSTER', 'KEYSLOT', name)) / 5462)];
      const homeId = await home.cli('CLUSTER', 'MYID');

      async function main() {
        for (const node of nodes) await replica.cli('CLUSTER', 'MEET', '127.0.0.1', node.port, node.busPort);
        await until(async () => (await replica.cli('CLUSTER', 'REPLICATE', homeId)) === 'OK');
        for (const node of nodes)
          await until(async () => (await node.cli('CLUSTER', 'NODES')).includes(`slave ${homeId}`));

        const open = () => RedisQueue.connect({ url: home.url, name });
        const holder = await RedisQueue.connect({ url: home.url, name, keyPrefix: 'other:' });
        for (const item of ['held', 'waiting']) await holder.put(item);
        assert.equal(await holder.get(), 'held');
        await untilReplicated(home, replica);
        const promote = async () => assert.equal(await replica.cli('CLUSTER', 'FAILOVER', 'TAKEOVER'), 'OK');
        await countThroughFailover({ open, primary: home, replica, items: `asyncio:{${name}}:items`, promote });

        await holder.taskDone();
        assert.equal(await holder.get(), 'waiting');
        await holder.taskDone();
        await holder.join({ timeout: 0 });

        for (const node of nodes.filter((node) => node !== home)) {
          await until(async () => !(await node.cli('CLUSTER', 'NODES')).includes(`slave ${homeId}`));
        }
        const client = createCluster({ rootNodes: [home, replica].map(({ url }) => ({ url })) });
        await (await RedisQueue.connect({ client, name })).close();
      }
      await strictRun(() => timeout(120_000, main));
    },
  );
});
