// The packages that only the plugin needs. They are optional peers, so that nobody else has to install them.
import { nodeModule } from '../host/node/modules.js';

export interface Peers {
  unplugin: typeof import('unplugin');
  'oxc-parser': typeof import('oxc-parser');
  'magic-string': typeof import('magic-string');
}

const NAMES = ['unplugin', 'oxc-parser', 'magic-string'] as const;

export function loadPeers(): Peers {
  const load = nodeModule('node:module').createRequire(import.meta.url);
  const missing = NAMES.filter((name) => {
    try {
      return !load.resolve(name);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND') return true;
      throw error;
    }
  });
  if (missing.length > 0) {
    throw new Error(
      `asyncio-ts/plugin needs packages that are not installed. Run npm install --save-dev ${missing.join(' ')}`,
    );
  }
  return Object.fromEntries(NAMES.map((name) => [name, load(name)])) as unknown as Peers;
}
