import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { FAMILIES, generate } from '../conformance/programs.mjs';
import { digest, RECORDING } from '../conformance/record.mjs';
import { onLibrary } from '../conformance/traces.mjs';
import { ifSlow } from './support/long.js';

const lines = readFileSync(RECORDING, 'utf8').trim().split(/\r?\n/);
const recorded = new Map(lines.map((line) => line.split(' ')).map(([family, ...digests]) => [family, digests]));

for (const family of Object.keys(FAMILIES)) {
  for (const debug of [false, true]) {
    (debug ? ifSlow(test) : test)(
      `${family} programs give CPython's recorded traces with debug ${debug ? 'on' : 'off'}`,
      async () => {
        for (const [index, expected] of recorded.get(family).entries()) {
          const actual = digest(await onLibrary(generate(family, index + 1), { debug }));
          assert.equal(
            actual,
            expected,
            `See: node conformance/compare.mjs --family ${family} --seed ${index + 1} --count 1`,
          );
        }
      },
    );
  }
}
