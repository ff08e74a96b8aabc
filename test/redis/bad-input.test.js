import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { createClient } from '@redis/client';
import { createTask, gather, TimeoutError, timeout } from 'asyncio-ts';
import { RedisLock, RedisQueue, RedisQueueError } from 'asyncio-ts/redis';
import { root, runProgram } from '../support/program.js';
import { until } from '../support/until.js';
import { range, redisTests, started, warningsOf } from './fixture.js';

const test = redisTests();
const withPassword = (redis, password = 'hunter2') => redis.url.replace('//', `//:${password}@`);

function refused(promise, code, pattern) {
  return assert.rejects(promise, (error) => {
    assert.doesNotMatch(inspect(error, { depth: 9, showHidden: true }), /hunter2/);
    assert.match(error.message, pattern);
    assert.equal(error instanceof RedisQueueError ? error.code : error.name, code);
    return true;
  });
}

test(
  'an unreachable server is named, without the password',
  async ({ redis, open }) => {
    await redis.kill();
    const url = withPassword(redis);
    const cause = new RegExp(`Cannot reach Redis at 127.0.0.1:${redis.port}: .*ECONNREFUSED`);
    await refused(open({ url }), 'UNREACHABLE', cause);
    await refused(open({ url: undefined, client: createClient({ url }) }), 'UNREACHABLE', cause);
  },
  [],
);

test(
  'a wrong or missing password is named, and the right one works',
  async ({ redis, open }) => {
    await refused(open({ url: withPassword(redis) }), 'AUTH', /WRONGPASS.*Check the user name and the password/);
    await refused(open({ url: undefined, client: createClient({ url: withPassword(redis) }) }), 'AUTH', /WRONGPASS/);
    await refused(open(), 'AUTH', /NOAUTH/);
    const queue = await open({ url: withPassword(redis, encodeURIComponent('p@ss/#')) });
    assert.equal(await queue.qsize(), 0);
  },
  ['--requirepass', 'p@ss/#'],
);

test(
  'a server that quotes the password in its reply does not get it printed',
  ({ redis, open }) => refused(open({ url: withPassword(redis) }), 'REFUSED', /unknown command '(AUTH|HELLO)'/),
  ['--rename-command', 'AUTH', '', '--rename-command', 'HELLO', ''],
);

test(
  'a connect that is cancelled leaves no connection',
  async ({ redis, open }) => {
    await (await open()).close();
    redis.signal('SIGSTOP');
    await assert.rejects(
      timeout(100, () => open()),
      TimeoutError,
    );
    redis.signal('SIGCONT');
    await until(async () => (await redis.cli('INFO')).includes('connected_clients:1\r'));
  },
  [],
);

test(
  'a handle that is cancelled at any moment of opening its connections leaves none',
  async ({ redis, open }) => {
    for (const turns of range(60)) {
      const task = createTask(async () => {
        const queue = await open();
        await queue.get().finally(() => queue.close());
      });
      for (const _ of range(turns % 20)) await new Promise(setImmediate);
      task.cancel();
      await gather([task], { returnExceptions: true });
    }
    await until(async () => (await redis.cli('INFO')).includes('connected_clients:1\r'));
  },
  [],
);

test(
  'the rights that the manual lists are enough, and a missing one is named',
  async ({ redis, open }) => {
    const rights = readFileSync(join(root, 'docs/redis.md'), 'utf8').match(/^ACL SETUSER queue .*/m)[0];
    assert.equal(await redis.cli(...rights.replace('PASSWORD', 'hunter2').split(' ')), 'OK');
    const url = redis.url.replace('//', '//queue:hunter2@');
    const queue = await open({ url, maxDeliveries: 1 });
    await assert.rejects(queue.get({ timeout: 50 }), { name: 'QueueEmpty' });
    for (const item of range(3)) await queue.put(item);
    await createTask(() => queue.get());
    await queue.get();
    await queue.taskDone();
    await queue.removeDeadLetter((await queue.deadLetters())[0].id);
    await queue.shutdown({ immediate: true });
    await queue.stats();
    await queue.delete();
    const locks = await Promise.all(range(2).map(() => RedisLock.connect({ url, name: 'lock' })));
    await gather(locks.map((lock) => () => lock.hold(() => until(() => redis.cli('PING')))));
    await redis.cli('ACL', 'SETUSER', 'queue', '-@stream');
    await refused(open({ url }), 'AUTH', /Allow the user the keys/);
  },
  [],
);

test(
  'a replica is refused with the remedy',
  async ({ redis, open }) => {
    await redis.cli('REPLICAOF', '127.0.0.1', redis.port);
    await refused(open(), 'UNREACHABLE', /read only replica\. Give the address of the primary\.$/);
  },
  [],
);

test('a key of another type is named and left alone', async ({ redis, open }) => {
  for (const part of ['state', 'items', 'leases', 'signal', 'dead', 'delayed', 'schedule']) {
    const key = `asyncio:{typed-${part}}:${part}`;
    await redis.cli('LPUSH', key, 'mine');
    await refused(open({ name: `typed-${part}` }), 'WRONG_TYPE', new RegExp(`:${part} has the wrong type.*a list`));
    assert.equal(await redis.cli('KEYS', `*typed-${part}*`), key);
  }
});

test('a key that changes type under an open queue fails its calls', async ({ redis, open, key }) => {
  const queue = await open();
  const { task } = await started(queue, () => refused(queue.get(), 'WRONG_TYPE', /wrong type/));
  await redis.cli('SET', key('items'), 'mine');
  await refused(queue.put(1), 'WRONG_TYPE', /wrong type/);
  await task;
  await refused(queue.qsize(), 'WRONG_TYPE', /wrong type/);
});

test('different settings for the same name are refused', async ({ open }) => {
  await open({ maxsize: 5 });
  await refused(open({ maxsize: 6 }), 'SETTINGS', /maxsize of 5, but 6 was asked for/);
  await refused(open({ maxsize: 0 }), 'SETTINGS', /maxsize of 5, but 0/);
  await refused(open({ maxDeliveries: 2 }), 'SETTINGS', /maxDeliveries of 5, but 2/);
  for (const maxsize of [0, -1, Infinity]) assert.equal((await open({ name: 'unbounded', maxsize })).maxsize, maxsize);
});

test('an unknown format version is refused, and its items are left alone', async ({ redis, open, key }) => {
  const queue = await open();
  await queue.put(1);
  await redis.cli('HSET', key('state'), 'format', 3);
  await refused(open(), 'FORMAT', /format version 3, and this release knows only versions 1 and 2/);
  await refused(queue.get(), 'FORMAT', /format version 3/);
  assert.equal(await redis.cli('XLEN', key('items')), '1');
});

test('bad options are refused before anything is sent', async ({ redis, open }) => {
  const at = `127.0.0.1:${redis.port}`;
  await refused(RedisQueue.connect(withPassword(redis)), 'TypeError', /needs an options object/);
  for (const url of [
    `http://:hunter2@${at}`,
    `redis://:hunter2/x@${at}`,
    `redis://:hunter2%@${at}`,
    `${redis.url}/x`,
    7,
  ]) {
    await refused(open({ url }), 'TypeError', /cannot read the url/);
  }
  await refused(open({ url: undefined }), 'TypeError', /got neither/);
  await refused(open({ client: {} }), 'TypeError', /got both/);
  await refused(open({ url: undefined, client: withPassword(redis) }), 'TypeError', /cannot use this client/);
  for (const name of [undefined, '', 5, '\ud800']) await refused(open({ name }), 'TypeError', /needs a name/);
  for (const lease of [0, -1, NaN, Infinity]) await refused(open({ lease }), 'RangeError', /lease/);
  await refused(open({ maxsize: 1.5 }), 'RangeError', /maxsize/);
  await refused(open({ maxDeliveries: 0 }), 'RangeError', /maxDeliveries/);
  await refused(open({ format: 3 }), 'RangeError', /must be 1 or 2/);
  await refused(open({ keyPrefix: 1 }), 'TypeError', /keyPrefix/);
  await refused(open({ retryDelay: '1s' }), 'TypeError', /retryDelay/);
  await refused(open({ retryDelay: 1, maxRetryDelay: NaN }), 'RangeError', /maxRetryDelay/);
  for (const delay of [Infinity, Date.now()])
    await refused((await open()).put(1, { delay }), 'RangeError', /a duration/);
  assert.throws(() => new RedisQueue(5), /Write await RedisQueue\.connect/);
});

test('an option that has no effect raises a warning, and a correct call none', async ({ open }) => {
  const correct = await warningsOf(async () => {
    const queue = await open({ maxsize: 5, lease: 9000, maxDeliveries: 2, retryDelay: 1, maxRetryDelay: 2, format: 2 });
    await queue.put(new Map(), { delay: 1, timeout: 9000 });
    await queue.get({ timeout: 9000 });
    await queue.deadLetters({ limit: 1 });
    await queue.shutdown({ immediate: true });
  });
  assert.deepEqual(correct, []);
  const warnings = await warningsOf(async () => {
    const queue = await open({ attempts: 3, maxRetryDelay: 5 });
    await queue.deadLetters({ count: 1 });
    await queue.shutdown({ now: true });
  });
  assert.deepEqual(
    warnings.map((warning) => /ignores the option '(\w+)'/.exec(warning)[1]),
    ['attempts', 'maxRetryDelay', 'count', 'now'],
  );
  assert.match(warnings[0], /Write maxDeliveries/);
});

test('without @redis/client, or with an old one, the entry loads, and connect says what to install', async ({
  t,
  redis,
}) => {
  const cwd = mkdtempSync(join(tmpdir(), 'no-peer-'));
  t.after(() => rmSync(cwd, { recursive: true }));
  for (const path of ['dist', 'package.json']) cpSync(join(root, path), join(cwd, path), { recursive: true });
  cpSync(join(root, 'node_modules/cborg'), join(cwd, 'node_modules/cborg'), { recursive: true, dereference: true });
  const program = `
    import { RedisQueue } from 'asyncio-ts/redis';
    await RedisQueue.connect({ url: '${redis.url}', name: 'jobs' }).catch((error) => console.log(error.message));`;
  assert.match((await runProgram(program, { cwd })).stdout, /is missing\. Run npm install @redis\/client/);
  const peer = join(cwd, 'node_modules/@redis/client');
  mkdirSync(peer, { recursive: true });
  writeFileSync(join(peer, 'index.js'), 'exports.createClient = () => {};');
  assert.match((await runProgram(program, { cwd })).stdout, /older one\. Run npm install @redis\/client/);
});
