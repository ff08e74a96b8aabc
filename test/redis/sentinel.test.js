import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { createSentinel } from '@redis/client';
import { timeout } from 'asyncio-ts';
import { RedisLock, RedisQueue } from 'asyncio-ts/redis';
import { ifLong } from '../support/long.js';
import { root, runProgram } from '../support/program.js';
import { startRedis, startSentinel } from '../support/redis.js';
import { until } from '../support/until.js';
import { strictRun } from '../support/virtual.js';
import { countThroughFailover, untilReplicated } from './failover.js';
import { needsRedis, started, warningsOf } from './fixture.js';

const PASSWORD = 'hunter2';
const unconnected = createSentinel({ name: 'main', sentinelRootNodes: [] });
const isVersion5 = !('duplicate' in unconnected);
const describeWithVersion6 = isVersion5 ? () => {} : describe;

if (isVersion5) {
  test('a Sentinel client of version 5 is refused with the remedy', () =>
    assert.rejects(RedisQueue.connect({ client: unconnected, name: 'jobs' }), /createSentinel of version 6/));
}

/** Starts a primary, its replica and a Sentinel. The servers have a user with a password. */
async function startGroup(t) {
  const settings = ['--repl-diskless-sync-delay', 0, '--user', 'app', 'on', `>${PASSWORD}`, '~app:*', '+@all'];
  const [primary, replica] = await Promise.all([startRedis(settings), startRedis(settings)]);
  t.after(() => Promise.all([primary.stop(), replica.stop()]));
  await replica.cli('REPLICAOF', '127.0.0.1', primary.port);
  await untilReplicated(primary, replica);
  const sentinel = await startSentinel('main', primary);
  t.after(sentinel.stop);
  await until(async () => (await sentinel.cli('SENTINEL', 'REPLICAS', 'main')).includes('master-link-status\nok'));
  const options = {
    name: 'main',
    keyPrefix: 'app:',
    sentinelRootNodes: [{ host: '127.0.0.1', port: sentinel.port }],
    nodeClientOptions: { username: 'app', password: PASSWORD, pingInterval: 50 },
  };
  const open = (changes) => RedisQueue.connect({ client: createSentinel({ ...options, ...changes }), name: 'jobs' });
  return { primary, replica, sentinel, options, open };
}

const addressOf = ({ port }) => ({ host: '127.0.0.1', port });
const inRun = (main) => strictRun(() => timeout(60_000, main));

// Each test has servers of its own, and mostly waits for them.
describeWithVersion6('with Sentinel', { concurrency: true }, () => {
  test('a queue runs under Sentinel', needsRedis, async (t) => {
    const { primary, replica, sentinel, options, open } = await startGroup(t);

    await t.test('a process ends by itself', async () => {
      const { code, stdout, stderr } = await runProgram(`
      import { createSentinel } from '@redis/client';
      import { RedisQueue } from 'asyncio-ts/redis';
      const queue = await RedisQueue.connect({ client: createSentinel(${JSON.stringify(options)}), name: 'jobs' });
      await queue.get({ timeout: 100 }).catch((error) => console.log(error.name));`);
      assert.deepEqual([code, stdout, stderr], [0, 'QueueEmpty\n', '']);
    });

    await t.test('a wrong name or password is named, and a Sentinel that is down is passed over', async () => {
      await assert.rejects(open({ name: 'other' }), { code: 'UNREACHABLE', message: /no primary named other/ });
      await assert.rejects(open({ nodeClientOptions: { username: 'app', password: 'wrong' } }), { code: 'AUTH' });
      const gone = await startRedis();
      await gone.stop();
      const sentinelRootNodes = [gone, sentinel].map(({ port }) => ({ host: '127.0.0.1', port }));
      await (await open({ sentinelRootNodes })).close();
    });

    await t.test('a lock works with the rights that the manual lists', async () => {
      const rights = readFileSync(join(root, 'docs/redis.md'), 'utf8').match(/^ACL SETUSER watcher .*/m)[0];
      assert.equal(await sentinel.cli(...rights.replace('PASSWORD', PASSWORD).split(' ')), 'OK');
      const client = createSentinel({ ...options, sentinelClientOptions: { username: 'watcher', password: PASSWORD } });
      const warnings = await warningsOf(async () => {
        const lock = await RedisLock.connect({ client, name: 'lock' });
        const subscribed = /sub=1 .* user=watcher/;
        await lock.hold(() => until(async () => subscribed.test(await sentinel.cli('CLIENT', 'LIST'))));
        await lock.close();
      });
      assert.deepEqual(
        warnings.filter((warning) => warning.includes('SENTINEL SENTINELS')), // another test is refused SUBSCRIBE
        [],
      );
      await until(async () => !(await sentinel.cli('CLIENT', 'LIST')).includes('user=watcher'));
    });

    if (!process.env.LONG) return;
    await t.test('every item is done through a crash of the primary under load', () =>
      inRun(() => countThroughFailover({ open, primary, replica, items: 'app:asyncio:{jobs}:items' })),
    );
  });

  test('a Sentinel that is frozen, or names a replica, is passed over at once', needsRedis, async (t) => {
    const { primary, replica, sentinel, open } = await startGroup(t);
    const [frozen, mistaken] = await Promise.all([startSentinel('main', primary), startSentinel('main', replica)]);
    t.after(() => Promise.all([frozen.stop(), mistaken.stop()]));
    frozen.signal('SIGSTOP');
    const sentinelRootNodes = [frozen, mistaken, sentinel].map(addressOf);
    // A server that is no Sentinel has five seconds.
    await timeout(4900, async () => (await open({ sentinelRootNodes })).close());
  });

  /** Has `sentinel` replace a primary that lives on, and checks that a put then goes to the new one. */
  async function assertFollowsFailover({ primary, replica, sentinel }, queue) {
    await untilReplicated(primary, replica);
    await primary.cli('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof');
    assert.equal(await sentinel.cli('SENTINEL', 'FAILOVER', 'main'), 'OK');
    await until(async () => !(await primary.cli('CLIENT', 'LIST').catch(() => 'user=app')).includes('user=app'));
    await queue.put('after');
    assert.deepEqual(
      await Promise.all([primary, replica].map((node) => node.cli('XLEN', 'app:asyncio:{jobs}:items'))),
      ['0', '1'],
    );
  }

  test('a handle follows a failover although the Sentinel that it asked has frozen', needsRedis, async (t) => {
    const group = await startGroup(t);
    const asked = await startSentinel('main', group.primary);
    t.after(asked.stop);
    await inRun(async () => {
      const queue = await group.open({ sentinelRootNodes: [asked, group.sentinel].map(addressOf) });
      await until(async () => (await group.sentinel.cli('CLIENT', 'LIST')).includes(' sub=1 '));
      asked.signal('SIGSTOP');
      await assertFollowsFailover(group, queue);
    });
  });

  test('a handle follows a failover although it may not subscribe, and says so', needsRedis, async (t) => {
    const group = await startGroup(t);
    await group.sentinel.cli('ACL', 'SETUSER', 'deaf', 'on', `>${PASSWORD}`, '+@all', '-subscribe');
    const open = () => group.open({ sentinelClientOptions: { username: 'deaf', password: PASSWORD } });
    const warnings = await warningsOf(() => inRun(async () => assertFollowsFailover(group, await open())));
    assert.match(warnings.join(), /ASYNCIO_REDIS_SENTINEL_RIGHTS A Sentinel refused SUBSCRIBE/);
  });

  ifLong(test)(
    'a handle leaves a primary that was replaced while it lives, and outlasts its Sentinel',
    needsRedis,
    async (t) => {
      const { primary, replica, sentinel, open } = await startGroup(t);
      await inRun(async () => {
        const queue = await open();
        await untilReplicated(primary, replica);
        const { task } = await started(queue, () => queue.get().finally(() => queue.taskDone()));
        // This keeps Sentinel from cutting the old primary's clients off, so that only its announcement moves the handle.
        await primary.cli('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof');
        assert.equal(await sentinel.cli('SENTINEL', 'FAILOVER', 'main'), 'OK');
        // As it promotes the replica, Sentinel cuts off the clients of that, and redis-cli may be one.
        await until(async () => (await replica.cli('INFO').catch(() => '')).includes('blocked_clients:1\r'));
        await (await open()).put('after');
        assert.equal(await task, 'after');

        await sentinel.kill();
        await queue.put('alone');
        assert.equal(await queue.get(), 'alone');
      });
    },
  );
});
