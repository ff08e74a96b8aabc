import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { runProgram, startNode, startProgram } from '../support/program.js';

const { bin } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const cli = (...args) => startNode([bin['asyncio-ts'], ...args.map(String)]).ended;
const socketOf = (pid) => `/tmp/asyncio-ts-${process.getuid()}/${pid}.sock`;

async function startInspected(t, flags = ['--import', 'asyncio-ts/inspect']) {
  const program = startProgram(
    `import { createTask, Queue, run, sleep } from 'asyncio-ts';
    import { Worker } from 'node:worker_threads';
    await new Promise((resolve) => new Worker('', { eval: true }).on('exit', resolve));
    createTask(() => new Queue().get(), { name: 'GET /\\x1b[2J\\nforged: \\u202e' });
    process.stdin.on('end', () => process.exit()).resume();
    await run(async () => {
      createTask(() => sleep(1e6), { name: 'child' });
      await sleep(1);
      console.log('ready');
      await sleep(1e6);
    });`,
    { flags },
  );
  t.after(() => program.child.stdin.end() && program.ended);
  await program.printed('ready');
  return program;
}

test('ps prints the tasks of every loop, with control characters as text', async (t) => {
  const { child } = await startInspected(t);
  const { code, stdout } = await cli('ps', child.pid);
  assert.deepEqual(
    [code, stdout.replace(/ \(\d+ ms\)/g, '')],
    [
      0,
      'GET /\\u001b[2J\\u000aforged: \\u202e: waits for Queue.get\n\nmain: waits for sleep\n└─ child: waits for sleep\n',
    ],
  );
});

test('only its user can reach the socket, which reads nothing and goes with the process', async (t) => {
  const { child, ended } = await startInspected(t);
  const path = socketOf(child.pid);
  assert.equal(statSync(dirname(path)).mode & 0o777, 0o700);
  const rude = connect(path).on('error', () => {});
  rude.end('process.exit(9)\n');
  await once(rude.resume(), 'close').catch(() => {});
  assert.match(await text(connect(path)), /main: waits/);
  child.stdin.end();
  assert.deepEqual([(await ended).code, existsSync(path)], [0, false]);
});

test('it opens no TCP port, and does not keep Node alive', async () => {
  const ended = await runProgram(`import 'asyncio-ts/inspect';
    console.log(process.report.getReport().libuv.filter(({ type }) => type === 'tcp').length);`);
  assert.deepEqual([ended.code, ended.stdout.replace(/\D\[\d+m/g, ''), ended.stderr], [0, '0\n', '']);
});

test('a process that has not opted in, and a bad command, get the remedy', async (t) => {
  const { child } = await startInspected(t, []);
  for (const [args, code] of [
    [['ps', child.pid], 1],
    [['ps', '../1'], 2],
    [[], 2],
  ]) {
    const ended = await cli(...args);
    assert.deepEqual([ended.code, /--import asyncio-ts\/inspect/.test(ended.stderr)], [code, true]);
  }
});

test('ps looks at a bounded number of tasks, and says how many it has left out', async (t) => {
  const program = startProgram(
    `import { createTask, sleep } from 'asyncio-ts';
    const link = (left) => createTask(() => (left > 1 ? link(left - 1) : (console.log('ready') ?? sleep(1e6))));
    link(25_000);
    process.stdin.on('end', () => process.exit()).resume();`,
    { flags: ['--import', 'asyncio-ts/inspect'] },
  );
  t.after(() => program.child.stdin.end() && program.ended);
  await program.printed('ready');
  assert.match((await cli('ps', program.child.pid)).stdout, /… and 5000 newer tasks\n$/);
});
