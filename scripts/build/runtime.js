// Builds the runtime: the modules whose state and classes all copies of the library in a process must share.
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { rollup } from 'rollup';
import { compiled, filesUnder, manifest, root } from '../tools.js';
import { compiledSources, failOnWarning, virtualModule, withoutComments } from './plugins.js';

const FOLDERS = ['util', 'core', join('tasks', 'interruptible')];

export const isRuntime = (file) => FOLDERS.some((folder) => relative(compiled, file).startsWith(folder + sep));

/** A bundle in the ES format has no `require`, and the runtime is CommonJS even there. */
const builtinsWithoutRequire = {
  name: 'builtins-without-require',
  resolveId: (id) => (id.startsWith('node:') ? `\0${id}` : null),
  async load(id) {
    if (!id.startsWith('\0node:')) return null;
    const names = Object.keys(await import(id.slice(1))).filter((name) => name !== 'default');
    return [
      `const builtin = process.getBuiltinModule('${id.slice(1)}');`,
      'export default builtin;',
      ...names.map((name) => `export const ${name} = builtin.${name};`),
    ].join('\n');
  },
};

/** Writes `file`, and gives the names that it exports. */
export async function buildRuntime(file) {
  const modules = filesUnder(relative(root, compiled), /\.js$/).filter(isRuntime);
  const bundle = (code) =>
    rollup({
      input: 'runtime',
      plugins: [virtualModule('runtime', code), builtinsWithoutRequire, compiledSources],
      treeshake: { propertyReadSideEffects: false },
      onwarn: failOnWarning,
    });
  const everything = modules.map((module) => `export * from ${JSON.stringify(module)};`).join('\n');
  const [{ code, exports: names }] = (await (await bundle(everything)).generate({ format: 'es' })).output;
  writeFileSync(join(compiled, 'runtime.mjs'), everything);

  const digest = createHash('sha256').update(code).digest('hex').slice(0, 16);
  const shared = await bundle(`
    import { ${names} } from ${JSON.stringify(join(compiled, 'runtime.mjs'))};
    export default share('${digest}', '${manifest.version}', { ${names} });`);
  await shared.write({
    file,
    plugins: [withoutComments],
    format: 'cjs',
    exports: 'default',
    generatedCode: 'es2015',
    sourcemap: true,
    sourcemapExcludeSources: true,
  });
  return names;
}
