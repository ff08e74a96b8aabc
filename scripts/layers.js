// Checks that each folder of src/ imports only from the rows above it, and that no imports form a cycle.
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { filesUnder, root } from './tools.js';

const ROWS = [
  ['core'],
  ['diagnostics', 'codec'],
  ['tasks'],
  ['locks', 'queues'],
  ['transports'],
  ['streams'],
  ['subprocess', 'threads', 'http', 'redis', 'testing'],
  ['index.ts', 'lowlevel.ts'],
];

const nameOf = (file) => relative(join(root, 'src'), file);
const folderOf = (file) => nameOf(file).split(sep)[0];
const rowOf = (file) => ROWS.findIndex((row) => row.includes(folderOf(file)));

const imports = new Map(
  filesUnder('src', /\.ts$/).map((file) => {
    const code = readFileSync(file, 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '');
    const specifiers = [
      ...code.matchAll(/^(?:import|export|\}) (?:[^'\n]*from )?'(\.[^']*)\.js'|\bimport\('(\.[^']*)\.js'\)/gm),
    ];
    return [file, specifiers.map((match) => join(dirname(file), `${match[1] ?? match[2]}.ts`))];
  }),
);

const faults = [];
for (const [file, targets] of imports) {
  if (rowOf(file) < 0) faults.push(`${nameOf(file)} is in no row of scripts/layers.js`);
  for (const target of targets) {
    if (!imports.has(target) || folderOf(target) === folderOf(file) || rowOf(target) < rowOf(file)) continue;
    faults.push(`${nameOf(file)} imports ${nameOf(target)}, which is not in a row above it`);
  }
}

const cleared = new Set();
function visit(file, path) {
  if (path.includes(file)) {
    faults.push(`import cycle: ${[...path.slice(path.indexOf(file)), file].map(nameOf).join(' -> ')}`);
  } else if (!cleared.has(file)) {
    for (const target of imports.get(file) ?? []) visit(target, [...path, file]);
    cleared.add(file);
  }
}
for (const file of imports.keys()) visit(file, []);

console.log(faults.join('\n') || `${imports.size} files keep to the layers, with no import cycle`);
process.exitCode = faults.length > 0 ? 1 : 0;
