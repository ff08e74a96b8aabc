// The files that the builds start from.
import { existsSync } from 'node:fs';
import { basename, isAbsolute, join, relative } from 'node:path';
import { compiled, filesUnder, manifest, root } from '../tools.js';
import { failOnWarning } from './plugins.js';

export const compiledFiles = (pattern) => filesUnder(relative(root, compiled), pattern);

/** The file of each public entry point, by its name, such as `index` or `http`. */
export const entryPoints = Object.fromEntries(
  Object.values(manifest.exports).flatMap(({ module }) => {
    if (module === undefined) return [];
    const name = basename(module.default ?? module, '.js');
    return [[name, [join(compiled, `${name}.js`), join(compiled, name, 'index.js')].find(existsSync)]];
  }),
);

/** The files that threads, processes and commands start from. They lie beside the code that starts them. */
export const programs = Object.fromEntries(compiledFiles(/-main\.js$/).map((file) => [basename(file, '.js'), file]));

export const isPackage = (id) => !(id.startsWith('.') || id.startsWith('\0') || isAbsolute(id));

export const inputOptions = { makeAbsoluteExternalsRelative: false, treeshake: false, onwarn: failOnWarning };
export const outputOptions = {
  generatedCode: 'es2015',
  hoistTransitiveImports: false,
  minifyInternalExports: false,
  chunkFileNames: 'chunk-[name].js',
};
