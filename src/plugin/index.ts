// The types here name no bundler's own, so that a project needs only the bundler that it uses.
import { createPlugins } from './bundlers.js';

/**
 * The plugin for Vite 6 and later. It carries the scope across `await` in pages, workers and their dependencies, in the
 * dev server and in a build. Code for a server is left alone.
 * @throws if `unplugin`, `oxc-parser` or `magic-string` is not installed.
 */
export function vite(): { name: string } {
  return createPlugins().vite();
}

/** The plugin for Rollup. Rollup does not say where a bundle will run, so add the plugin only to builds for browsers. */
export function rollup(): { name: string } {
  return createPlugins().rollup();
}

/** The plugin for webpack 5. It does nothing in a build whose `target` is a server. */
export function webpack(): { apply(compiler: unknown): void } {
  return createPlugins().webpack();
}

/** The plugin for esbuild. It does nothing in a build whose `platform` is `node`. */
export function esbuild(): { name: string; setup(build: unknown): void | Promise<void> } {
  return createPlugins().esbuild();
}
