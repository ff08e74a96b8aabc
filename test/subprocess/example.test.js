import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ifSlow } from '../support/long.js';
import { isRunning } from '../support/processes.js';
import { startNode } from '../support/program.js';

const start = (...args) => startNode(['build/examples/commands/main.js', ...args]);
const linesOf = (stdout, number) =>
  [...stdout.matchAll(new RegExp(`^\\[${number}\\] (.*)`, 'gm'))].slice(1).map((match) => match[1]);

ifSlow(test)('the example prefixes output line by line, and reports failures and timeouts', async () => {
  const commands = [
    'printf "one\\ntw"; printf o',
    'sleep 60 & echo $!; wait',
    'echo oops >&2; exit 3',
    'cat /dev/zero',
  ];
  const { code, stdout } = await start('--jobs', '2', '--timeout', '1500', ...commands).ended;
  const [pid, verdict] = linesOf(stdout, 2);
  assert.deepEqual(linesOf(stdout, 1), ['one', 'two']);
  assert.deepEqual([verdict, isRunning(pid)], ['timed out', false]);
  assert.deepEqual(linesOf(stdout, 3), ['oops', 'failed with code 3']);
  assert.deepEqual(linesOf(stdout, 4), ['stopped: a line is too long']);
  assert.deepEqual([stdout.split('\n').at(-2), code], ['1 of 4 succeeded', 1]);
});

test('the example runs no more commands than it is told, and Ctrl-C ends them', async () => {
  const { child, printed, ended } = start('--jobs', '1', 'sleep 60 & echo $!; echo set""tled; wait', 'echo never');
  await printed('settled');
  child.kill('SIGINT');
  const { signal, stdout, stderr } = await ended;
  assert.deepEqual(
    [signal, stderr, isRunning(linesOf(stdout, 1)[0]), stdout.includes('[2]')],
    ['SIGINT', '', false, false],
  );
});
