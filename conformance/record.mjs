// Records a digest of CPython's trace for the first programs of each family, so that the tests need no Python.
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { FAMILIES, generate } from './programs.mjs';
import { onCPython } from './traces.mjs';

const COUNT = 100;

export const RECORDING = new URL('recorded.txt', import.meta.url);
export const digest = (trace) => createHash('sha256').update(trace.join('\n')).digest('base64url').slice(0, 8);

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const lines = Object.keys(FAMILIES).map((family) => {
    const programs = Array.from({ length: COUNT }, (_, index) => generate(family, index + 1));
    return `${family} ${onCPython(programs).map(digest).join(' ')}\n`;
  });
  writeFileSync(RECORDING, lines.join(''));
}
