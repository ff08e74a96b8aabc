import assert from 'node:assert/strict';
import { createClient } from '@redis/client';
import fc from 'fast-check';
import { ifSlow } from '../support/long.js';
import { runProgram } from '../support/program.js';
import { range, redisTests } from './fixture.js';
import { assertSameItem, everyKind } from './items.js';

const test = redisTests();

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

ifSlow(test)('a large item needs a heap of only a few times its own size', async ({ redis }) => {
  const { code, stdout, stderr } = await runProgram(
    `import { RedisQueue } from 'asyncio-ts/redis';
    const queue = await RedisQueue.connect({ url: '${redis.url}', name: 'large' });
    await queue.put(Array.from({ length: 150_000 }, (_, id) => ({ id, name: 'u' + id, ok: true })));
    await queue.put(Array.from({ length: 1_500_000 }, (_, id) => id));
    console.log((await queue.get()).at(-1).name, (await queue.get()).length);`,
    { flags: ['--max-old-space-size=100'] },
  );
  assert.deepEqual([code, stdout, stderr], [0, 'u149999 1500000\n', '']);
});

test('a plain item is stored as it was when put was called, and none of its methods run', async ({ open }) => {
  class Stamp extends Date {
    toISOString = undefined;
    getTime = assert.fail;
  }
  const queue = await open();
  const item = {
    at: new Stamp(5),
    bytes: Buffer.from('ab'),
    text: 'é'.repeat(30),
    sizes: [23, 24, 256, 65_536, 2 ** 32],
  };
  const [expected, stored] = [{ ...structuredClone(item), bytes: Uint8Array.of(97, 98) }, queue.put(item)];
  item.bytes.fill(0);
  await Promise.all([stored, queue.put('another')]);
  assert.deepEqual(await queue.get(), expected);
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
