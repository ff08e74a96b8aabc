import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createSubprocessExec, createSubprocessShell, PIPE, shellQuote } from 'asyncio-ts';
import fc from 'fast-check';
import { ifSlow } from '../support/long.js';

const special = fc.constantFrom(...'\'"\\$`!*?[]{}()<>|&;#~=%- \t\n\r\x01\x7f\x81', '$(echo x)', '$HOME', "'\\''");
const character = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }).filter((text) => text !== '\0');
const words = fc.array(fc.string({ unit: fc.oneof(special, character) }), { minLength: 1, maxLength: 40, size: 'max' });

const arriveUnchanged = (start) =>
  fc.assert(
    fc.asyncProperty(words, async (texts) => {
      const [output] = await (await start(texts)).communicate();
      assert.deepEqual(String(output).split('\0').slice(0, -1), texts);
    }),
    { seed: 4, numRuns: process.env.LONG ? 5000 : 60 },
  );

ifSlow(test)('any quoted text arrives through the real sh as one unchanged argument', () =>
  arriveUnchanged((texts) =>
    createSubprocessShell(`printf '%s\\0' ${texts.map(shellQuote).join(' ')}`, { stdout: PIPE }),
  ),
);

ifSlow(test)('any text arrives through createSubprocessExec with no quoting', () =>
  arriveUnchanged((texts) => createSubprocessExec('printf', ['%s\\0', ...texts], { stdout: PIPE })),
);

test('a quoted word is neither an assignment nor a keyword', async () => {
  for (const word of ['a=b', 'if']) {
    const child = await createSubprocessShell(`${shellQuote(word)} 2>/dev/null`);
    assert.equal(await child.wait(), 127);
  }
});

test('shellQuote refuses a NUL, and what is not text', () => {
  assert.throws(() => shellQuote('a\0b'), RangeError);
  assert.throws(() => shellQuote(5), /needs a string but got 5/);
});
