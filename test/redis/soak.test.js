import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createTask, map } from 'asyncio-ts';
import { ifSlow } from '../support/long.js';
import { startProgram } from '../support/program.js';
import { DURABLE } from '../support/redis.js';
import { until } from '../support/until.js';
import { range, redisTests } from './fixture.js';

const test = redisTests();
const [ITEMS, KILLS, RESTARTS] = process.env.LONG ? [100_000, 20, 5] : [1000, 2, 1];

ifSlow(test)(
  `${ITEMS} items are all done while consumers are killed and Redis crashes`,
  async ({ t, redis, open, name, key }) => {
    const folder = mkdtempSync(join(tmpdir(), 'soak-'));
    const log = join(folder, 'done');
    writeFileSync(log, '');
    const done = () => readFileSync(log, 'latin1').split('\n').slice(0, -1);
    // A consumer that starts while Redis is down tries again, as a supervisor would have it.
    const consumer = `
      import { openSync, writeSync } from 'node:fs';
      import { gather, run, sleep } from 'asyncio-ts';
      import { RedisQueue } from 'asyncio-ts/redis';
      const log = openSync(${JSON.stringify(log)}, 'a');
      const connect = () =>
        RedisQueue.connect({ url: '${redis.url}', name: '${name}', lease: 1500 }).catch(() => sleep(50).then(connect));
      await run(async () => {
        const queue = await connect();
        const work = async () => {
          for await (const item of queue) {
            await sleep(5);
            writeSync(log, item + '\\n');
            await queue.taskDone();
          }
        };
        await gather(Array(16).fill(work));
      });`;
    const queue = await open({ maxsize: 500, maxDeliveries: Infinity });
    const startConsumer = () => startProgram(consumer, { timeout: 600_000 });
    const consumers = range(4).map(startConsumer);
    t.after(() => {
      for (const { child } of consumers) child.kill('SIGKILL');
      rmSync(folder, { recursive: true });
    });

    let stored = 0;
    const producer = createTask(async () => {
      for await (const _ of map(range(ITEMS), (item) => queue.put(item), { concurrency: 64 })) stored++;
    });
    for (const kill of range(KILLS)) {
      await until(() => stored >= ((kill + 1) * ITEMS) / (KILLS + 1));
      consumers[kill % 4].child.kill('SIGKILL');
      consumers[kill % 4] = startConsumer();
      if (kill % (KILLS / RESTARTS) === 1) await redis.kill().then(redis.start);
    }
    await producer;
    await queue.join();

    const items = done();
    t.diagnostic(`${items.length - ITEMS} items were done twice`);
    assert.deepEqual(new Set(items), new Set(range(ITEMS).map(String)));
    assert.match(
      await redis.cli('XINFO', 'STREAM', key('items')),
      new RegExp(`^length\n0\n.*entries-added\n${ITEMS}\n`, 's'),
    );
    await queue.shutdown();
    for (const { ended } of consumers) assert.deepEqual(await ended, { code: 0, signal: null, stdout: '', stderr: '' });
  },
  DURABLE,
);
