import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { delimiter } from 'node:path';
import { promisify } from 'node:util';
import { createClient } from '@redis/client';
import fc from 'fast-check';
import { root } from '../support/program.js';
import { range, redisTests } from './fixture.js';
import { assertSameItem, everyKind } from './items.js';

const test = redisTests();
const nodes = process.env.OTHER_NODES?.split(delimiter).filter(Boolean);
const testOnNodes = redisTests(nodes?.length ? {} : { skip: 'skipped: OTHER_NODES lists no other versions of Node' });

async function pass(queue, items) {
  await Promise.all(items.map((item) => queue.put(item)));
  return Promise.all(items.map(() => queue.getNowait()));
}

test('any item comes out as structuredClone gives it', async ({ open }) => {
  const kinds = ['BigInt', 'BoxedValues', 'Date', 'Map', 'Set', 'NullPrototype', 'SparseArray', 'TypedArray'];
  const all = Object.fromEntries(kinds.map((kind) => [`with${kind}`, true]));
  const items = [...everyKind(), everyKind(), ...fc.sample(fc.anything(all), { seed: 2, numRuns: 500 })];
  for (const [index, item] of (await pass(await open(), items)).entries()) {
    assertSameItem(item, structuredClone(items[index]));
  }
});

test('long and deep items come out whole', async ({ open }) => {
  const long = [range(150_000), new Set(range(150_000)), 'é'.repeat(2 ** 20)];
  const [deep, ...rest] = await pass(await open(), [range(1200).reduce((next) => ({ next }), null), ...long]);
  assert.deepEqual(rest, long);
  let depth = 0;
  for (let link = deep; link !== null; link = link.next) depth++;
  assert.equal(depth, 1200);
});

test('CBOR that is no item is a dead letter that says why', async ({ open, redis, key }) => {
  const queue = await open();
  const reasons = {
    '': /ends too soon/,
    '9affffffff01': /ends too soon/,
    '0101': /left over/,
    c501: /5 is not a known CBOR tag/,
    d81d00: /refers to a value/,
    c201: /a uint where a bytes belongs/,
    a1f601: /a key is not text/,
    d81b846846756e6374696f6e010101: /has no type Function/,
  };
  const client = await createClient({ url: redis.url }).connect();
  for (const hex of Object.keys(reasons))
    await client.xAdd(key('items'), '*', { item: Buffer.from(`d9d9f7${hex}`, 'hex') });
  client.destroy();
  await assert.rejects(queue.getNowait(), { name: 'QueueEmpty' });
  const letters = await queue.deadLetters();
  assert.equal(letters.length, Object.keys(reasons).length);
  for (const { bytes, reason } of letters) assert.match(reason, reasons[bytes.toString('hex', 3)]);
});

testOnNodes('what any version of Node puts, every version reads, in both formats', async ({ redis }) => {
  const all = [process.execPath, ...nodes];
  const onEach = (body) =>
    Promise.all(
      all.map(async (node, me) => {
        const program = `
          import { RedisQueue } from 'asyncio-ts/redis';
          import { assertSameItem, everyKind } from './test/redis/items.js';
          const [me, items] = [${me}, [...everyKind(), everyKind(), Array(300).fill(1n), 'long'.repeat(9000)]];
          let count = 0;
          for (const other of [${range(all.length)}]) {
            for (const format of [1, 2]) {
              const open = (...ends) => RedisQueue.connect({ url: '${redis.url}', name: [...ends, format].join(), format });
              ${body}
              count++;
            }
          }
          console.log(count);`;
        const { stdout } = await promisify(execFile)(node, ['--input-type=module', '--eval', program], { cwd: root });
        assert.equal(Number(stdout), all.length * 2);
      }),
    );
  await onEach('const queue = await open(me, other); await Promise.all(items.map((item) => queue.put(item)));');
  await onEach(
    'const queue = await open(other, me); for (const item of items) assertSameItem(await queue.getNowait(), item);',
  );
});
