import assert from 'node:assert/strict';
import { createClient } from '@redis/client';
import { redisTests, warningsOf } from './fixture.js';

const test = redisTests();
const through = (url, keyPrefix) => ({ url: undefined, client: createClient({ url, keyPrefix }) });

test("a client's keyPrefix keeps apps apart, and the option reaches the same queue", async ({ open, redis, key }) => {
  const warnings = await warningsOf(async () => {
    const apps = [await open(), await open(through(redis.url, 'a:')), await open(through(redis.url, 'b:'))];
    for (const [index, app] of apps.entries()) await app.put(index);
    for (const app of apps) assert.equal(await app.qsize(), 1);
    assert.equal(await redis.cli('XLEN', `a:${key('items')}`), '1');
    assert.equal(await (await open({ keyPrefix: 'b:' })).getNowait(), 2);
    assert.equal(await (await open({ ...through(redis.url, 'a:'), keyPrefix: '' })).getNowait(), 0);
  });
  assert.deepEqual(warnings, []);
});

test('an old queue beside the prefixed one is announced', async ({ open, redis }) => {
  await (await open(through(redis.url, 'app:'))).put('prefixed');
  await (await open({ format: 1 })).put('old');
  const warnings = await warningsOf(async () => {
    assert.equal(await (await open(through(redis.url, 'app:'))).getNowait(), 'prefixed');
  });
  assert.match(warnings.join(), /^ASYNCIO_REDIS_UNPREFIXED .*\{ keyPrefix: '' \}/);
});

test('a user who may touch only the prefixed keys can connect', async ({ open, redis }) => {
  await redis.cli('ACL', 'SETUSER', 'app', 'on', '>secret', '~app:*', '+@all');
  const queue = await open(through(redis.url.replace('//', '//app:secret@'), 'app:'));
  await queue.put(1);
  assert.equal(await queue.get(), 1);
});
