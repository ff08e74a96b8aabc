import assert from 'node:assert/strict';
import { test } from 'node:test';
import { afterPolls } from './until.js';
import { real } from './virtual.js';

/** Tests the `return` of an iterator. `open` gives `iterate`, and `feed`, which makes one item `expected` arrive. */
export function testReturn(name, expected, open) {
  for (const moment of ['long before', 'just after']) {
    test(
      `return on ${name} ends its pending next and takes nothing, ${moment} an item comes`,
      real(async () => {
        const { iterate, feed } = await open();
        const iterator = iterate();
        const pending = iterator.next();
        await afterPolls();
        if (moment === 'just after') feed();
        assert.equal((await iterator.return()).done, true);
        assert.deepEqual(await pending, { value: undefined, done: true });
        if (moment === 'long before') feed();
        await afterPolls();
        assert.deepEqual(await iterate().next(), { value: expected, done: false });
      }),
    );
  }
}
