import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { createTask, IncompleteReadError, LimitOverrunError, StreamReader, sleep } from 'asyncio-ts';
import fc from 'fast-check';
import { ifSlow } from '../../support/long.js';
import { needs } from '../../support/needs.js';
import { python } from '../../support/python.js';
import { virtual } from '../../support/virtual.js';

const text = (lengths) => fc.string({ unit: fc.constantFrom(...'aab\r\n'), ...lengths });
const ahead = fc.nat(3);
const scripts = fc.record({
  limit: fc.oneof(fc.integer({ min: 1, max: 12 }), fc.constantFrom(300, 65_536)),
  chunks: fc.array(
    fc.oneof(
      { weight: 9, arbitrary: text({ maxLength: 9 }) },
      { weight: 1, arbitrary: fc.integer({ min: 240, max: 800 }).map((length) => 'x'.repeat(length)) },
    ),
    { maxLength: 24, size: 'max' },
  ),
  fails: fc.nat(4).map((roll) => roll === 0),
  reads: fc.array(
    fc.oneof(
      fc.tuple(ahead, fc.constant('read'), fc.integer({ min: -1, max: 20 })),
      fc.tuple(ahead, fc.constant('readexactly'), fc.nat(20)),
      fc.tuple(ahead, fc.constant('readline'), fc.constant(null)),
      fc.tuple(
        ahead,
        fc.constant('readuntil'),
        fc.array(text({ minLength: 1, maxLength: 4 }), { minLength: 1, maxLength: 3 }),
      ),
    ),
    { minLength: 1, maxLength: 16, size: 'max' },
  ),
});

async function outcome(reader, name, argument) {
  try {
    return ['gave', `${await reader[name](argument)}`];
  } catch (error) {
    if (error instanceof IncompleteReadError) return ['incomplete', `${error.partial}`, error.expected];
    if (error instanceof LimitOverrunError) return ['overrun', error.consumed];
    assert.equal(error.message, 'reset');
    return ['failed'];
  }
}

async function play({ limit, chunks, fails, reads }) {
  const reader = new StreamReader({ limit });
  let fed = 0;
  const feed = () => {
    if (fed < chunks.length) reader.feedData(chunks[fed++]);
    else if (fails) reader.setException(new Error('reset'));
    else reader.feedEof();
  };
  const outcomes = [];
  for (const [feeds, name, argument] of reads) {
    for (let count = 0; count < feeds; count++) feed();
    const task = createTask(() => outcome(reader, name, argument));
    for (await sleep(0); !task.done(); await sleep(0)) feed();
    outcomes.push([...task.result(), reader.atEof()]);
  }
  return outcomes;
}

ifSlow(test)(
  "random reads over random chunkings give the bytes and errors of CPython's StreamReader",
  needs('CPython 3.13', python !== undefined),
  virtual(async () => {
    const sample = fc.sample(scripts, { seed: 3, numRuns: process.env.LONG ? 50_000 : 2000 });
    const oracle = fileURLToPath(new URL('reader_oracle.py', import.meta.url));
    const expected = JSON.parse(execFileSync(python, [oracle], { input: JSON.stringify(sample), maxBuffer: Infinity }));
    assert.equal(new Set(expected.flat().map(([kind]) => kind)).size, 4, 'every kind of outcome occurs');
    for (const [index, script] of sample.entries()) {
      assert.deepEqual({ script, outcomes: await play(script) }, { script, outcomes: expected[index] });
    }
  }),
);
