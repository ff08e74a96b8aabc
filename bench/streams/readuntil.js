// Nanoseconds for each byte of one long record, with the reader woken for every byte.
import assert from 'node:assert/strict';
import { createTask, run, StreamReader, sleep } from '../../dist/node/index.mjs';

const size = Number(process.argv[3]);

await run(async () => {
  const reader = new StreamReader({ limit: size });
  const record = createTask(() => reader.readuntil('\r\n\r\n'));
  const start = performance.now();
  for (let fed = 0; fed < size; fed++) {
    // Two bytes in three look like the start of the separator.
    reader.feedData('\r\nx'[fed % 3]);
    await sleep(0);
  }
  reader.feedData('\r\n\r\n');
  assert.ok((await record).length > size);
  console.log(((performance.now() - start) * 1e6) / size);
});
