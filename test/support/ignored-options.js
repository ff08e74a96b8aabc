import assert from 'node:assert/strict';
import { test } from 'node:test';
import { strictRun } from './virtual.js';

/** Runs `main`, and gives what it was warned of. The warnings are kept off the terminal. */
async function warningsOf(main) {
  const messages = [];
  const printers = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', ({ code, message }) => messages.push(`${code} ${message}`));
  try {
    await strictRun(main);
    await new Promise((resolve) => setImmediate(resolve));
    return messages;
  } finally {
    process.removeAllListeners('warning');
    for (const printer of printers) process.on('warning', printer);
  }
}

/** Tests that `call` still works, and that making it twice gives one warning, which matches `remedy`. */
export function testIgnored(action, option, remedy, call) {
  test(`${action} warns once that it ignores ${option}`, async (t) => {
    const warnings = await warningsOf(async () => [await call(t), await call(t)]);
    assert.equal(warnings.length, 1, `${warnings}`);
    assert.ok(warnings[0].startsWith(`ASYNCIO_IGNORED_OPTION ${action} ignores the option '${option}'.`), warnings[0]);
    assert.match(warnings[0], remedy);
  });
}

/** Put it first in its file, since no warning comes twice. */
export function testNoWarning(name, main, options = {}) {
  test(name, options, async (t) => assert.deepEqual(await warningsOf(() => main(t)), []));
}
