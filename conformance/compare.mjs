#!/usr/bin/env node
// Runs random programs on CPython's asyncio and on the built library, and compares the traces.
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { FAMILIES, generate, smaller } from './programs.mjs';
import { onCPython, onLibrary } from './traces.mjs';

const { values: options } = parseArgs({
  options: {
    count: { type: 'string', default: '200' },
    seed: { type: 'string', default: '1' },
    family: { type: 'string', multiple: true, default: Object.keys(FAMILIES) },
    debug: { type: 'boolean', default: false },
    quiet: { type: 'boolean', default: false },
  },
});

async function* differences(programs) {
  const traces = onCPython(programs);
  for (const [index, program] of programs.entries()) {
    const actual = await onLibrary(program, options);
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
