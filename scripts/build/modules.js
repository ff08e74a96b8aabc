// Builds dist/, the ES modules for bundlers, Bun, Deno and Workers: one file for each folder of src/, with its comments.
// They import their host as `#host`. To add a host, add its folder to src/host/ and its condition to package.json.
import { readFileSync } from 'node:fs';
import { basename, join, relative, sep } from 'node:path';
import { rollup } from 'rollup';
import { compiled, manifest, root } from '../tools.js';
import { browserHost, carryScope, JOINED_CHUNKS } from './browser.js';
import { entryPoints, inputOptions, isPackage, outputOptions, programs } from './entries.js';
import { markPure } from './pure.js';

const hosts = Object.fromEntries(
  Object.values(manifest.imports['#host']).map((target) => {
    const name = basename(target, '.js');
    return [name, join(compiled, 'host', name.replace('host-', ''), 'index.js')];
  }),
);
const input = { ...entryPoints, ...programs, ...hosts };
const isEntry = (file) => Object.values(input).includes(file);
const foldersOf = (file) => relative(compiled, file).split(sep).slice(0, -1);

const chooseHost = {
  name: 'choose-host',
  resolveId: (source, importer) =>
    source.startsWith('.') && join(importer, '..', source) === join(compiled, 'host/index.js')
      ? { id: '#host', external: true }
      : null,
};

/** A bundler for a browser fails at any import of Node's modules, even one that is never used. So each becomes a call. */
const withoutNodeImports = {
  name: 'without-node-imports',
  resolveId(source, importer) {
    if (!source.startsWith('node:')) return null;
    if (foldersOf(importer).join('/') === 'host/workerd') return { id: source, external: true };
    // One for each chunk, so that a chunk loads only the modules that it uses.
    return { id: `\0${chunkOf(importer) ?? importer}|${source}`, syntheticNamedExports: true };
  },
  load(id) {
    if (!id.startsWith('\0')) return null;
    const from = JSON.stringify(join(compiled, 'host/node/modules.js'));
    const name = id.slice(id.indexOf('|') + 1);
    const local = name.replace(/\W(.)/g, (_, letter) => letter.toUpperCase());
    return `import { nodeModule } from ${from};\nconst ${local} = /* @__PURE__ */ nodeModule('${name}');\nexport default ${local};`;
  },
};

const pureDeclarations = {
  name: 'pure-declarations',
  load(file) {
    const code = readFileSync(file, 'utf8').replace(/^\/\/# sourceMappingURL.*/m, '');
    return isEntry(file) && !Object.values(hosts).includes(file) ? code : markPure(code);
  },
};

function chunkOf(file) {
  if (file.startsWith('\0')) return file.match(/^.([\w-]+)\|/)?.[1];
  if (isEntry(file)) return undefined;
  const [folder, room] = foldersOf(file);
  return folder === 'host' && room !== undefined ? `host-${room}` : folder;
}

async function build(dir, input, plugins, more) {
  const bundle = await rollup({
    ...inputOptions,
    input,
    external: (id) => isPackage(id) && !id.startsWith('node:'),
    plugins: [...plugins, withoutNodeImports, pureDeclarations],
  });
  const output = { ...outputOptions, dir: join(root, dir), format: 'es', manualChunks: chunkOf };
  await bundle.write({ ...output, ...more });
}

await build('dist', input, [chooseHost]);
const { plugin, ...forBrowsers } = entryPoints;
await build('dist/browser', forBrowsers, [browserHost], {
  plugins: [carryScope],
  manualChunks: (file) => JOINED_CHUNKS[chunkOf(file)] ?? chunkOf(file),
});
