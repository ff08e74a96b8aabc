// The page for people who come from Python names only what exists here, and leaves out nothing that exists there.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import * as main from 'asyncio-ts';
import * as lowlevel from 'asyncio-ts/lowlevel';
import * as threads from 'asyncio-ts/threads';
import { needs } from './support/needs.js';
import { python } from './support/python.js';

const read = (path) => readFileSync(new URL(`../${path}`, import.meta.url), 'utf8');
const rows = read('docs/from-python.md')
  .split('\n')
  .filter((line) => line.startsWith('| `'))
  .map((line) => line.split('|').slice(1));
const namesIn = (cell) => [...cell.matchAll(/`([^`]+)`/g)].map((match) => match[1]);

/** Types leave no trace at run time, so they are looked up in the snapshot of the API. */
function isType(entry, name) {
  const section = read('api.txt')
    .split(/^# /m)
    .find((text) => text.startsWith(`${entry}\n`));
  return new RegExp(`^(interface|type|(abstract )?class) ${name}\\b`, 'm').test(section ?? '');
}

function exists(path) {
  const [head, member] = path.split('.');
  if (member === undefined) return head in main || isType('asyncio-ts', head);
  if (head === 'loop') return member in main.getRunningLoop();
  const owner = { lowlevel, threads, StreamWriter: main.StreamWriter.prototype }[head];
  return member in owner || isType(`asyncio-ts/${head}`, member);
}

test('each name of ours on the page exists', () => {
  const ours = rows.flatMap(([, here]) => namesIn(here));
  assert.ok(ours.length > 100);
  assert.deepEqual(
    ours.filter((name) => !exists(name)),
    [],
  );
});

test('each row has a name of ours or a reason', () => {
  assert.deepEqual(
    rows.filter(([, here, note]) => `${here}${note}`.trim() === ''),
    [],
  );
});

test(
  'every public name of asyncio, its loop, queue and concurrent.futures is on the page',
  needs('CPython 3.13', Boolean(python)),
  () => {
    const list = `import asyncio, concurrent.futures, queue
loop = asyncio.new_event_loop()
print(*asyncio.__all__, *queue.__all__, *concurrent.futures.__all__, *(name for name in dir(loop)))
loop.close()`;
    const theirs = execFileSync(python, ['-c', list], { encoding: 'utf8' }).trim().split(' ');
    const listed = new Set(rows.flatMap(([there]) => namesIn(there)));
    assert.deepEqual(
      theirs.filter((name) => !name.startsWith('_') && !listed.has(name)),
      [],
    );
  },
);
