import { nodeModule } from './modules.js';
/**
 * Finds the file that a thread or process of ours starts from.
 * @param base the `import.meta.url` of the module beside it, which a bundler may have changed or removed
 */
export function workerFile(name: string, base: string | undefined): URL {
  const url = URL.parse(name, base);
  if (url?.protocol === 'file:' && nodeModule('node:fs').existsSync(url)) return url;
  throw new Error(
    `asyncio-ts cannot find its file ${name}, because it has been bundled. Mark the package as external: ` +
      '--external:asyncio-ts for esbuild, or externals: [/^asyncio-ts/] with externalsType: "commonjs" for webpack.',
  );
}
