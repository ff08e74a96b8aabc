// Fits the transform to each bundler.
import type { UnpluginInstance, UnpluginOptions, VitePlugin } from 'unplugin';
import { loadPeers } from './peers.js';
import { transform } from './transform.js';

const SCRIPT = /\.[cm]?[jt]sx?(?:$|\?)/;
/** Components whose own plugin has turned them into scripts by the time that this one runs. esbuild chains no plugins. */
const COMPONENT = /\.(?:vue|svelte|astro|mdx?)(?:$|\?)/;
const NOT_A_SCRIPT = /[?&](?:type=style|lang\.\w*css|raw|url)\b/;

export function createPlugins(): UnpluginInstance<undefined, false> {
  const peers = loadPeers();
  const plugins: UnpluginInstance<undefined, false> = peers.unplugin.createUnplugin((_, meta): UnpluginOptions => {
    const forServer =
      meta.framework === 'webpack' ? () => meta.webpack.compiler.platform?.web === false : () => platform === 'node';
    let platform: string | undefined;
    return {
      name: 'asyncio-ts',
      enforce: 'post',
      transformInclude: (id) =>
        !forServer() &&
        !NOT_A_SCRIPT.test(id) &&
        (SCRIPT.test(id) || (meta.framework !== 'esbuild' && COMPONENT.test(id))),
      transform(code, id) {
        try {
          return transform(peers, code, id);
        } catch (error) {
          if (!(error instanceof SyntaxError)) throw error;
          this.warn(
            `asyncio-ts/plugin could not parse ${id} (${error.message}), so its async functions run in no scope. ` +
              'If another plugin compiles that file, list it before this one.',
          );
          return undefined;
        }
      },
      esbuild: {
        config(options) {
          platform = options.platform;
        },
      },
      vite: {
        applyToEnvironment: (environment) => environment.config.consumer === 'client',
        // Vite bundles workers, and the dependencies of the dev server, each with plugins of their own.
        config() {
          const optimizeDeps =
            'rolldownVersion' in (this?.meta ?? {})
              ? { rolldownOptions: { plugins: [plugins.rolldown()] } }
              : { esbuildOptions: { plugins: [plugins.esbuild()] } };
          return { optimizeDeps, worker: { plugins: () => [plugins.vite() as VitePlugin] } } as object;
        },
      },
    };
  });
  return plugins;
}
