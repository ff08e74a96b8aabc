// Run by Vitest, from explore.test.js.
import { explore } from 'asyncio-ts/testing';
import { expect, test } from 'vitest';
import { BUGS } from './classic-bugs.js';

test('explore finds a deadlock', async () => {
  await expect(explore(() => BUGS['lock order'](false))).rejects.toThrow(/DeadlockError/);
}, 50_000);

test('explore passes its twin', async () => {
  await expect(explore(() => BUGS['lock order'](true), { runs: 100 })).resolves.toEqual({ runs: 100 });
}, 50_000);
