// Gets a program's trace from each side.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import * as aio from 'asyncio-ts';
import { VirtualClock } from 'asyncio-ts/testing';
import { python } from '../test/support/python.js';
import { traceOf } from './library.mjs';

export function onCPython(programs) {
  if (python === undefined) throw new Error('CPython 3.13 was not found. Install it with pyenv, or set PYTHON.');
  const input = programs.map((program) => `${JSON.stringify(program)}\n`).join('');
  const script = fileURLToPath(new URL('cpython.py', import.meta.url));
  const output = execFileSync(python, [script], { input, maxBuffer: 2 ** 30, encoding: 'utf8' });
  return output
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

export async function onLibrary(program, { debug } = {}) {
  const trace = [];
  let timer;
  const stuck = new Promise((_, reject) => {
    timer = setTimeout(reject, 10_000, new Error('no end after 10 s'));
  });
  const running = aio.run(() => traceOf(aio, program, trace), { clock: new VirtualClock(), debug });
  await Promise.race([running, stuck]).catch((error) => trace.push(`run fails: ${error}`));
  clearTimeout(timer);
  return trace;
}
