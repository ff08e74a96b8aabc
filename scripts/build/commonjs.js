// Builds dist/node/, for Node and Jest: a few CommonJS files, which load fast. The .mjs files re-export them, so that
// `import` and `require` give the same objects. The host is built in, so Jest's `browser` condition cannot change it.
import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { rollup } from 'rollup';
import { compiled, root } from '../tools.js';
import { entryPoints, inputOptions, isPackage, outputOptions, programs } from './entries.js';
import { compiledSources, inlineSmallMaps, withoutComments } from './plugins.js';

const dir = join(root, 'dist/node');
let underMain;

/** All that the main entry point loads is in two files. The programs of threads need no more than the first. */
function chunkOf(file, { getModuleInfo }) {
  if (underMain === undefined) {
    underMain = new Set(getModuleInfo(entryPoints.index).importedIds);
    for (const id of underMain) for (const next of getModuleInfo(id).importedIds) underMain.add(next);
  }
  if (!underMain.has(file)) return undefined;
  return /^(host|util|core)\b/.test(relative(compiled, file)) ? 'core' : 'library';
}

const bundle = await rollup({
  ...inputOptions,
  input: { ...entryPoints, ...programs },
  external: isPackage,
  plugins: [compiledSources],
});
const { output: chunks } = await bundle.write({
  ...outputOptions,
  dir,
  format: 'cjs',
  esModule: false,
  sourcemap: true,
  manualChunks: chunkOf,
  plugins: [...withoutComments, inlineSmallMaps],
});

writeFileSync(join(dir, 'package.json'), '{ "type": "commonjs" }\n');
for (const name of Object.keys(entryPoints)) {
  const { fileName, exports } = chunks.find((chunk) => chunk.isEntry && chunk.name === name);
  const names = exports.length === 0 ? '' : `export const { ${exports.join(', ')} } = entry;\n`;
  writeFileSync(join(dir, `${name}.mjs`), `import entry from './${fileName}';\n${names}`);
}
