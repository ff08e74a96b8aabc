// Tests the check that retention.test.js relies on. It has a process to itself, since what other tests free could hide its leak.
import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { ifSlow } from '../../support/long.js';
import { assertRetainsNothing } from '../../support/retention.js';

before(() => assertRetainsNothing(() => {}));

for (const freed of [0, 100, 500]) {
  ifSlow(test)(
    `the check notices one object for each call, though ${freed} others are freed in one round`,
    async () => {
      const [kept, others] = [[], Array.from({ length: freed }, () => ({}))];
      const leak = (call) => {
        kept.push({});
        if (call === 150) others.length = 0;
      };
      await assert.rejects(assertRetainsNothing(leak), /this many objects/);
    },
  );
}
