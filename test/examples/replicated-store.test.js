import assert from 'node:assert/strict';
import { test } from 'node:test';
import { add, Disk, startReplica } from '../../build/examples/replicated-store/store.js';
import { ifLong } from '../support/long.js';
import { startNode } from '../support/program.js';
import { anyPort, host, io } from '../support/sockets.js';

ifLong(test)(
  'the simulation finds the write that is applied twice, and the mended store passes 1,000 seeds',
  async () => {
    const { stdout, stderr, code } = await startNode(['build/examples/replicated-store/main.js']).ended;
    assert.deepEqual([stderr, code], ['', 0]);
    assert.match(stdout, /^With every attempt applied:\nRun \d+ failed with AssertionError: the \w+ has 40 after 3 /);
    assert.match(
      stdout,
      /Replay it with simulate.*\n\nWith additions recognised by their id:\nAll 1000 runs passed.\n$/,
    );
  },
);

test(
  'the same store runs on real sockets',
  io(async () => {
    const disk = new Disk();
    const backup = await startReplica({ listen: anyPort, disk, deduplicate: true });
    const backups = [{ host, port: backup.port }];
    const { port } = await startReplica({ listen: anyPort, disk: new Disk(), deduplicate: true, backups });
    for (const id of ['1', '1', '2']) await add({ host, port }, { id, key: 'balance', amount: 10 });
    assert.equal(disk.counters.get('balance'), 20);
  }),
);
