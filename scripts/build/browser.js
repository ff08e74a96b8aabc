// What sets dist/browser/ apart. Its host is built in, and its own async functions are already rewritten, so that they
// keep their scope in a project that does not use the plugin.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compiled } from '../tools.js';

const load = (file) => import(pathToFileURL(join(compiled, 'plugin', file)).href);
const { loadPeers } = await load('peers.js');
const { transform } = await load('transform.js');
const peers = loadPeers();

/** Folders that share the file of another, to keep the package small. */
export const JOINED_CHUNKS = {
  host: 'host-browser',
  'host-web': 'host-browser',
  util: 'core',
  diagnostics: 'core',
  locks: 'tasks',
  queues: 'tasks',
  streams: 'transports',
  signals: 'transports',
  subprocess: 'transports',
};

export const browserHost = {
  name: 'browser-host',
  resolveId: (source, importer) =>
    source.startsWith('.') && join(importer, '..', source) === join(compiled, 'host/index.js')
      ? join(compiled, 'host/browser/index.js')
      : null,
  /** With this stand-in for the global, a part that needs Node says so, and not that `process` is not defined. */
  transform(code, file) {
    if (file.startsWith(join(compiled, 'host')) || !/^(?!\s*(?:\/\/|\/?\*)).*(?<![.\w])process\.[a-z]/m.test(code))
      return null;
    return `import process from 'node:process';${code}`;
  },
};

export const carryScope = {
  name: 'carry-scope',
  renderChunk(code, { name, fileName }) {
    // The host is what rewritten code calls.
    if (name === 'host-browser') return null;
    // No chunk is imported for its effects, and esbuild warns of an import that seems to be.
    const trimmed = code.replace(/^import '\.\/chunk-.*\n/gm, '');
    return transform(peers, trimmed, fileName)?.code ?? trimmed;
  },
};
