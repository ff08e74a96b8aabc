#!/usr/bin/env node
// Runs random programs on CPython's asyncio and on the built library, and compares the traces. Run it from the project's root.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { traceOf } from './library.mjs';
import { FAMILIES, generate, smaller } from './programs.mjs';

const { values: options } = parseArgs({
  options: {
    count: { type: 'string', default: '200' },
    seed: { type: 'string', default: '1' },
    family: { type: 'string', multiple: true, default: Object.keys(FAMILIES) },
    quiet: { type: 'boolean', default: false },
  },
});

const pyenv = join(homedir(), '.pyenv/versions/3.13.0/bin/python');
const python = process.env.PYTHON ?? (existsSync(pyenv) ? pyenv : 'python3.13');
const load = (name) => import(pathToFileURL(createRequire(resolve('package.json')).resolve(name)));
const aio = await load('asyncio-ts');
const { VirtualClock } = await load('asyncio-ts/testing');

function onCPython(programs) {
  const input = programs.map((program) => `${JSON.stringify(program)}\n`).join('');
  const script = fileURLToPath(new URL('cpython.py', import.meta.url));
  return execFileSync(python, [script], { input, maxBuffer: 2 ** 30, encoding: 'utf8' })
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

async function onLibrary(program) {
  const trace = [];
  let timer;
  const stuck = new Promise((_, reject) => (timer = setTimeout(reject, 2000, new Error('no end after 2 s'))));
  await Promise.race([aio.run(() => traceOf(aio, program, trace), { clock: new VirtualClock() }), stuck]).catch(
    (error) => trace.push(`run fails: ${error}`),
  );
  clearTimeout(timer);
  return trace;
}

async function* differences(programs) {
  const traces = onCPython(programs);
  for (const [index, program] of programs.entries()) {
    const actual = await onLibrary(program);
    if (!isDeepStrictEqual(actual, traces[index])) yield { program, expected: traces[index], actual };
  }
}

async function shrink(difference) {
  for await (const next of differences([...smaller(difference.program)])) return shrink(next);
  return difference;
}

function show({ program, expected, actual }) {
  console.log(`\nsmallest differing program:\n${JSON.stringify(program)}\n\n  ${'CPython'.padEnd(56)}library`);
  for (let line = 0; line < Math.max(expected.length, actual.length); line++) {
    console.log(
      `${expected[line] === actual[line] ? ' ' : '!'} ${(expected[line] ?? '').padEnd(56)}${actual[line] ?? ''}`,
    );
  }
}

const count = Number(options.count);
const all = [];
for (const family of options.family) {
  const before = all.length;
  const programs = Array.from({ length: count }, (_, index) => generate(family, Number(options.seed) + index));
  for await (const difference of differences(programs)) all.push(difference);
  console.log(`${family.padEnd(12)} ${count - (all.length - before)}/${count}`);
}
if (all.length > 0 && !options.quiet)
  show(await shrink(all.reduce((a, b) => (b.expected.length < a.expected.length ? b : a))));
const total = count * options.family.length;
console.log(`${total - all.length} of ${total} programs give CPython's trace`);
process.exit(all.length === 0 ? 0 : 1);
