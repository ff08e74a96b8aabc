// Builds dist/node/types/, the declarations.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { compiled, root } from '../tools.js';
import { compiledFiles, entryPoints } from './entries.js';

function write(source, extension, text) {
  const file = join(root, 'dist/node/types', relative(compiled, source).replace(/\.(js|d\.ts)$/, extension));
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

for (const file of Object.values(entryPoints)) write(file, '.d.mts', `export * from './${basename(file)}';\n`);

let classes = 0;
for (const file of compiledFiles(/\.d\.ts$/)) {
  // `#private` would need a target of ES2015 or later. Any private member makes a class nominal just as well.
  const text = readFileSync(file, 'utf8').replace(
    /^(\s*)#private;/gm,
    (_, indent) => `${indent}private _${classes++};`,
  );
  write(file, '.d.ts', text);
}
