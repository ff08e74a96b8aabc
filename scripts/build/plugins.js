// The plugins of Rollup.

import { existsSync, readFileSync } from 'node:fs';
import { transform } from 'esbuild';

/** Loads the compiler's output with its source maps, so that the final maps lead to the TypeScript. */
export const compiledSources = {
  name: 'compiled-sources',
  load: (file) =>
    existsSync(`${file}.map`) ? { code: readFileSync(file, 'utf8'), map: readFileSync(`${file}.map`, 'utf8') } : null,
};

/** Comments are two fifths of the code, and Node reads them at every start. The source maps lead to them. */
export const withoutComments = [
  // esbuild drops all comments only together with the layout, so a second pass lays the code out again.
  { name: 'without-comments', renderChunk: (code) => transform(code, { sourcemap: true, minifyWhitespace: true }) },
  { name: 'laid-out', renderChunk: (code) => transform(code, { sourcemap: true }) },
];

const SMALL_MAP = 12_000;

/** A small source map goes inside its file, which keeps the package to few files. Node would be slow to skip a large one. */
export const inlineSmallMaps = {
  name: 'inline-small-maps',
  generateBundle(_, files) {
    for (const { fileName, map } of Object.values(files)) {
      if (!map || map.toString().length > SMALL_MAP) continue;
      files[fileName].code = files[fileName].code.replace(/(sourceMappingURL=).*\s*$/, `$1${map.toUrl()}\n`);
      delete files[`${fileName}.map`];
    }
  },
};

export function failOnWarning({ message }) {
  throw new Error(message);
}
