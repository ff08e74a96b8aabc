// A crash of the primary while producers and consumers are at work, for Sentinel and for a cluster.
import assert from 'node:assert/strict';
import { gather, taskGroup } from 'asyncio-ts';
import { until } from '../support/until.js';
import { range } from './fixture.js';

const offsetOf = async (node) => Number((await node.cli('INFO', 'replication')).match(/master_repl_offset:(\d+)/)[1]);

export async function untilReplicated(primary, replica) {
  await until(async () => (await replica.cli('INFO', 'replication')).includes('master_link_status:up'));
  const written = await offsetOf(primary);
  await until(async () => (await offsetOf(replica)) >= written);
}

/**
 * Asserts that each item was stored once and done once. `promote` runs after the crash, and `items` is the stream's key.
 * Redis may lose its last writes in a failover, so they are held up until the replica has all that were answered.
 */
export async function countThroughFailover({ open, primary, replica, items, promote }) {
  const [producer, ...consumers] = await gather([open, open, open].map((one) => () => one()));
  const done = [];
  let [sent, last] = [0, Infinity];
  await taskGroup(async (group) => {
    for (const index of range(8)) {
      group.createTask(async () => {
        const queue = consumers[index % 2];
        for await (const item of queue) {
          done.push(item);
          await queue.taskDone();
        }
      });
    }
    const producers = range(8).map(() =>
      group.createTask(async () => {
        while (sent < last) await producer.put(sent++);
      }),
    );
    await until(() => done.length > 500);
    await primary.cli('CLIENT', 'PAUSE', 60_000, 'WRITE');
    await untilReplicated(primary, replica);
    await primary.kill();
    last = sent + 500;
    await promote?.();
    await gather(producers);
    await producer.join();
    await producer.shutdown();
  });
  assert.deepEqual(
    done.sort((a, b) => a - b),
    range(last),
  );
  assert.match(await replica.cli('XINFO', 'STREAM', items), new RegExp(`^length\n0\n.*entries-added\n${last}\n`, 's'));
}
