// What the two runs of Rollup share.
import { existsSync, readFileSync } from 'node:fs';

/** Loads the compiler's output with its source maps, so that the final maps lead to the TypeScript. */
export const compiledSources = {
  name: 'compiled-sources',
  load: (file) =>
    existsSync(`${file}.map`) ? { code: readFileSync(file, 'utf8'), map: readFileSync(`${file}.map`, 'utf8') } : null,
};

export const virtualModule = (id, code) => ({
  name: 'virtual-module',
  resolveId: (source) => (source === id ? id : null),
  load: (source) => (source === id ? code : null),
});

/** Among the warnings is a name that two modules of the runtime both export. */
export function failOnWarning({ message }) {
  throw new Error(message);
}
