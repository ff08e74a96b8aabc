// Builds dist/node/types/: the declarations of each entry point, and a few files that they share.
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join, relative, sep } from 'node:path';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';
import { compiled, root } from '../tools.js';
import { entryPoints, isPackage } from './entries.js';
import { failOnWarning } from './plugins.js';

const dir = join(root, 'dist/node/types');
/** Each by its path without an extension, such as `http/index`. */
const input = Object.fromEntries(
  Object.values(entryPoints).map((file) => [
    relative(compiled, file).split(sep).join('/').replace(/\.js$/, ''),
    file.replace(/\.js$/, '.d.ts'),
  ]),
);

// For a project that sets the `browser` condition: only the exports that work there, whose types need no @types/node.
const PORTABLE =
  /^export [^;]*from '\.\/(?:core|diagnostics|locks|queues|tasks|util\/check|clock|explore)\b.*|^\/\/\/ <reference lib.*/gm;
for (const name of ['index', 'testing/index']) {
  const lines = readFileSync(input[name], 'utf8').match(PORTABLE);
  input[`${name}-browser`] = join(compiled, `${name}-browser.d.ts`);
  writeFileSync(input[`${name}-browser`], `${lines.join('\n')}\n`);
}

let classes = 0;
/** `#private` would need a target of ES2015 or later. Any private member makes a class nominal just as well. */
const withoutHashPrivate = {
  name: 'without-hash-private',
  renderChunk: (code) => code.replace(/^(\s*)#private;/gm, (_, indent) => `${indent}private _${classes++};`),
};

/** Each entry point keeps the libraries that it asks the compiler for. */
const referencesOf = ({ name, isEntry }) =>
  isEntry ? (readFileSync(input[name], 'utf8').match(/^\/\/\/ <reference .*/gm) ?? []).join('\n') : '';

const bundle = await rollup({
  input,
  external: isPackage,
  plugins: [dts()],
  // An entry point may export nothing.
  onwarn: (warning) => warning.code === 'EMPTY_BUNDLE' || failOnWarning(warning),
});
await bundle.write({
  dir,
  entryFileNames: '[name].d.ts',
  chunkFileNames: ({ name }) => `chunk-${basename(name, '.d')}.d.ts`,
  minifyInternalExports: false,
  hoistTransitiveImports: false,
  plugins: [
    withoutHashPrivate,
    {
      name: 'references',
      renderChunk: (code, chunk) =>
        `${referencesOf(chunk)}\n${code.replace(/^\/\/\/ <reference .*\n/gm, '').trim() || 'export {};'}\n`,
    },
  ],
});
for (const name of Object.keys(input))
  writeFileSync(join(dir, `${name}.d.mts`), `export * from './${basename(name)}.js';\n`);
