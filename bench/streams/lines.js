// Nanoseconds for each line of a file. Every side reads it through fs.createReadStream.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { appendFileSync, createReadStream, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const [side, size] = [process.argv[2], Number(process.argv[3])];

async function sum(lines) {
  let total = 0;
  for await (const line of lines) total += line.length;
  return total;
}

const sides = {
  async 'asyncio-ts'() {
    const { connectReadPipe, run } = await import('../../dist/node/index.mjs');
    return (source) => run(async () => sum((await connectReadPipe(source)).lines()));
  },
  async 'asyncio-ts, lineBatches'() {
    const { connectReadPipe, run } = await import('../../dist/node/index.mjs');
    return (source) =>
      run(async () => {
        let total = 0;
        for await (const lines of (await connectReadPipe(source)).lineBatches()) {
          for (const line of lines) total += line.length;
        }
        return total;
      });
  },
  'node:readline': () => (input) => sum(createInterface({ input, crlfDelay: Infinity })),
  async split2() {
    const { default: split } = await import('split2');
    return async (source) => {
      let total = 0;
      await once(
        source.pipe(split()).on('data', (line) => (total += line.length)),
        'end',
      );
      return total;
    };
  },
  async 'split2, for await'() {
    const { default: split } = await import('split2');
    return (source) => sum(source.pipe(split()));
  },
};

const folder = mkdtempSync(join(tmpdir(), 'lines-'));
try {
  const file = join(folder, 'lines.txt');
  const block = Array.from({ length: 1000 }, (_, index) => `${`line ${index} `.padEnd(59, 'x')}\n`).join('');
  for (let written = 0; written < size; written += 1000) appendFileSync(file, block);
  const read = await sides[side]();
  const start = performance.now();
  const total = await read(createReadStream(file));
  const elapsed = performance.now() - start;
  assert.equal(total, size * 59);
  console.log((elapsed * 1e6) / size);
} finally {
  rmSync(folder, { recursive: true });
}
