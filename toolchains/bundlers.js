// Builds one entry point of a project with each bundler, into the file main.js of `outdir`.
import { join } from 'node:path';
import { promisify } from 'node:util';
import commonjs from '@rollup/plugin-commonjs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import * as asyncio from 'asyncio-ts/plugin';
import * as esbuild from 'esbuild';
import { rollup } from 'rollup';
import * as vite from 'vite';
import webpack from 'webpack';

function fail(message) {
  throw new Error(message);
}

/** Each takes `{ folder, entry, outdir, plugin }`, and fails at any warning. `plugin: false` leaves ours out. */
export const BUNDLERS = {
  Vite: ({ folder, entry, outdir, plugin = true, ssr = false }) =>
    vite.build({
      root: folder,
      configFile: false,
      logLevel: 'warn',
      customLogger: { ...vite.createLogger('error'), warn: fail, warnOnce: fail },
      plugins: plugin ? [asyncio.vite()] : [],
      base: './',
      build: {
        ssr,
        outDir: outdir,
        rolldownOptions: { input: join(folder, entry), output: { entryFileNames: 'main.js' } },
      },
    }),

  async Rollup({ folder, entry, outdir }) {
    const plugins = [nodeResolve({ browser: true }), commonjs(), asyncio.rollup()];
    const bundle = await rollup({ input: join(folder, entry), plugins, onwarn: fail });
    await bundle.write({ file: join(outdir, 'main.js') });
  },

  async webpack({ folder, entry, outdir, target = 'web' }) {
    const stats = await promisify(webpack)({
      mode: 'production',
      context: folder,
      entry: `./${entry}`,
      target,
      output: { path: outdir },
      optimization: { minimize: false },
      performance: false,
      plugins: [asyncio.webpack()],
    });
    if (stats.hasErrors() || stats.hasWarnings()) fail(stats.toString('errors-warnings'));
  },

  async esbuild({ folder, entry, outdir }) {
    const options = { bundle: true, format: 'esm', minify: true, plugins: [asyncio.esbuild()] };
    const { warnings } = await esbuild.build({
      entryPoints: [join(folder, entry)],
      outfile: join(outdir, 'main.js'),
      ...options,
    });
    if (warnings.length > 0) fail(warnings[0].text);
  },
};
