// Turns the compiler's output into what is shipped:
//   dist/node/   for Node and Jest. A few CommonJS files, which load fast, and the declarations. The .mjs files
//                re-export them, so that `import` and `require` give the same objects.
//   dist/        for bundlers. One ES module for each source file, so that they can leave out what is unused.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative } from 'node:path';
import { rollup } from 'rollup';
import { compiled, filesUnder, manifest, root } from '../tools.js';
import { compiledSources, failOnWarning, withoutComments } from './plugins.js';

const forBundlers = join(root, 'dist');
const forNode = join(root, 'dist/node');
const compiledFiles = (pattern) => filesUnder(relative(root, compiled), pattern);

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/** Each public entry point by its path without an extension, such as `http/index`. */
const entryPoints = Object.values(manifest.exports).flatMap(
  ({ module }) => module?.match(/^\.\/dist\/(.*)\.js$/)[1] ?? [],
);
/** The files that threads, processes and commands start from. In dist/node/ they lie beside the code that starts them. */
const programs = compiledFiles(/-main\.js$/);

const library = await rollup({
  input: {
    ...Object.fromEntries(entryPoints.map((entry) => [entry, join(compiled, `${entry}.js`)])),
    ...Object.fromEntries(programs.map((file) => [basename(file, '.js'), file])),
  },
  external: (id) => !(id.startsWith('.') || isAbsolute(id)),
  makeAbsoluteExternalsRelative: false,
  plugins: [compiledSources],
  treeshake: false,
  onwarn: failOnWarning,
});

const output = {
  generatedCode: 'es2015',
  sourcemap: true,
  sourcemapExcludeSources: true,
  hoistTransitiveImports: false,
};
await library.write({
  ...output,
  dir: forBundlers,
  format: 'es',
  preserveModules: true,
  preserveModulesRoot: compiled,
  entryFileNames: ({ facadeModuleId }) => relative(compiled, facadeModuleId),
});
const { output: chunks } = await library.write({
  ...output,
  dir: forNode,
  plugins: [withoutComments],
  format: 'cjs',
  entryFileNames: ({ name }) => `${name.replace('/index', '')}.js`,
  chunkFileNames: 'chunk-[name].js',
  esModule: false,
});

write(join(forNode, 'package.json'), '{ "type": "commonjs" }\n');
for (const entry of entryPoints) {
  const { fileName, exports } = chunks.find((chunk) => chunk.isEntry && chunk.name === entry);
  const name = basename(fileName, '.js');
  const names = exports.length === 0 ? '' : `export const { ${exports.join(', ')} } = entry;\n`;
  write(join(forNode, `${name}.mjs`), `import entry from './${fileName}';\n${names}`);
  write(join(forNode, `types/${entry}.d.mts`), `export * from './${basename(entry)}.js';\n`);
}

let classes = 0;
for (const file of compiledFiles(/\.d\.ts$/)) {
  // `#private` would need a target of ES2015 or later. Any private member makes a class nominal just as well.
  const text = readFileSync(file, 'utf8').replace(
    /^(\s*)#private;/gm,
    (_, indent) => `${indent}private _${classes++};`,
  );
  write(join(forNode, 'types', relative(compiled, file)), text);
}
