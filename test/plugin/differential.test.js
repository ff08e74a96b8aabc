import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { ifSlow } from '../support/long.js';
import { startNode } from '../support/program.js';

ifSlow(test)(
  'generated programs keep their order when rewritten, and see the scopes that AsyncLocalStorage gives',
  async () => {
    const script = fileURLToPath(new URL('compare.js', import.meta.url));
    const { code, stdout, stderr } = await startNode([script, '1', process.env.LONG ? '5000' : '300'], {
      timeout: 500_000,
    }).ended;
    assert.equal(code, 0, stdout + stderr);
    assert.ok(Number.parseInt(stdout, 10) > 10_000, stdout);
  },
);
