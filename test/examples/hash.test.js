import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { needs } from '../support/needs.js';
import { startNode } from '../support/program.js';

const hash = (...args) => startNode(['build/examples/hash/main.js', ...args]).ended;
const sorted = (text) => text.split('\n').sort();

test('the hashes of a tree agree with sha256sum', needs('sha256sum'), async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'asyncio-ts-hash-'));
  t.after(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'a/b c'), { recursive: true });
  for (let index = 0; index < 500; index++) writeFileSync(join(folder, `a/b c/${index}`), 'x'.repeat(index));
  for (const name of ['new\nline', 'back\\slash', 'é 😀', '-n']) writeFileSync(join(folder, name), name);
  writeFileSync(join(folder, 'large'), Buffer.alloc(5_000_001, 'abc'));
  symlinkSync(folder, join(folder, 'a/loop'));
  const expected = execFileSync('find', [folder, '-type', 'f', '-exec', 'sha256sum', '{}', '+'], { encoding: 'utf8' });
  const { stdout, stderr, code } = await hash(folder);
  assert.deepEqual([stderr, code], ['', 0]);
  assert.deepEqual(sorted(stdout), sorted(expected));
});

test('a missing folder is an error that names it', async () => {
  const { stderr, code } = await hash('no-such-folder');
  assert.match(stderr, /^ENOENT.*no-such-folder'\n$/);
  assert.equal(code, 1);
});
