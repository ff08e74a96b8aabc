// Checks that each part of src/ imports only from the rows above it, that no imports form a cycle, and that
// the portable parts use nothing of Node's.
import { readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { filesUnder, root } from './tools.js';

/** For each folder that has rooms, its entries in rows. Entries of one row do not import each other. */
const LAYERS = {
  '.': [
    ['host'],
    ['util'],
    ['core'],
    ['diagnostics', 'codec'],
    ['tasks'],
    ['locks', 'queues'],
    ['transports'],
    ['streams', 'signals'],
    ['subprocess', 'threads', 'http', 'clients', 'redis', 'testing', 'inspect', 'plugin'],
    ['index.ts', 'lowlevel.ts'],
  ],

  redis: [
    ['import-package.ts', 'import-main.ts'],
    ['errors.ts'],
    ['options.ts', 'items'],
    ['connection'],
    ['protocol'],
    ['session', 'dead-letters.ts', 'stats.ts'],
    ['queue.ts', 'locks'],
    ['index.ts'],
  ],
  tasks: [
    ['time-limits.ts', 'fetch-body.ts'],
    ['interruptible', 'wind-down.ts', 'sleep.ts', 'timeout.ts', 'scope-tools.ts', 'errors-of.ts', 'wrap-future.ts'],
    ['work.ts', 'abort-signal.ts', 'retry.ts', 'fetch.ts'],
    ['combinators'],
    ['once.ts', 'wait-for.ts', 'run'],
  ],
  core: [['errors.ts'], ['scheduler'], ['scope'], ['wait'], ['task'], ['loop']],

  transports: [['base'], ['byte-stream', 'udp'], ['tls', 'raw'], ['client', 'server']],
  streams: [
    ['read'],
    ['writer.ts'],
    ['protocol.ts', 'to-node.ts', 'unclosed.ts'],
    ['stream.ts', 'start-server.ts'],
    ['connect.ts', 'stream-server.ts'],
  ],
  subprocess: [
    ['spawn', 'process-group.ts', 'shell-quote.ts'],
    ['child.ts'],
    ['transport.ts'],
    ['process.ts', 'callbacks.ts'],
  ],
  clients: [['call.ts', 'wrap.ts'], ['sql'], ['pg', 'mysql', 'grpc.ts', 'undici.ts'], ['cancellable.ts'], ['index.ts']],
  http: [['message'], ['client', 'server'], ['apps'], ['index.ts']],
  testing: [['patches.ts'], ['clock'], ['explore', 'network'], ['node'], ['simulation'], ['index.ts']],
  threads: [['memory'], ['queues'], ['messages'], ['thread', 'threadsafe', 'pool'], ['index.ts']],
};

const nameOf = (file) => relative(join(root, 'src'), file).split(sep).join('/');

/** The entry of `folder` that holds `file`, if any does. */
function entryOf(folder, file) {
  const prefix = folder === '.' ? '' : `${folder}/`;
  return nameOf(file).startsWith(prefix) ? nameOf(file).slice(prefix.length).split('/')[0] : undefined;
}

const codeOf = (file) => readFileSync(file, 'utf8').replace(/^\s*(\/\/|\/?\*).*$/gm, '');

const imports = new Map(
  filesUnder('src', /\.ts$/).map((file) => {
    const code = codeOf(file);
    const specifiers = [
      ...code.matchAll(/^(?:import|export|\}) (?:[^'\n]*from )?'(\.[^']*)\.js'|\bimport\('(\.[^']*)\.js'\)/gm),
    ];
    return [file, specifiers.map((match) => join(dirname(file), `${match[1] ?? match[2]}.ts`))];
  }),
);

const faults = [];
for (const [folder, rows] of Object.entries(LAYERS)) {
  const rowOf = (entry) => rows.findIndex((row) => row.includes(entry));
  for (const [file, targets] of imports) {
    const from = entryOf(folder, file);
    if (from === undefined) continue;
    if (rowOf(from) < 0) faults.push(`${nameOf(file)} is in no row of scripts/layers.js`);
    for (const target of targets.filter((one) => imports.has(one))) {
      const to = entryOf(folder, target);
      if (to === undefined || to === from || rowOf(to) < rowOf(from)) continue;
      faults.push(`${nameOf(file)} imports ${nameOf(target)}, which is not in a row above it`);
    }
  }
}

/** What must run on every host. It reaches its host through host/index.ts alone. */
const PORTABLE = /^(core|tasks|locks|queues|diagnostics|util|testing\/clock)\/|^testing\/patches\.ts$/;
const NODE_ONLY =
  /from '(?!\.)[^']*';$|import\('(?!\.)|(?<![\w.#])(?:process|Buffer|setImmediate|require)(?=[.(?])|globalThis\.(?:process|Buffer)|[:<|] ?Buffer\b|instanceof Buffer/m;

for (const [file, targets] of imports) {
  if (!PORTABLE.test(nameOf(file))) continue;
  const use = codeOf(file).match(NODE_ONLY)?.[0];
  if (use !== undefined) faults.push(`${nameOf(file)} must run on every host, but has ${use}`);
  for (const target of targets.map(nameOf)) {
    if (PORTABLE.test(target) || /^host\/[\w-]+\.ts$/.test(target)) continue;
    faults.push(`${nameOf(file)} must run on every host, but imports ${target}`);
  }
}

const cleared = new Set();
function visit(file, path) {
  if (path.includes(file)) {
    faults.push(`import cycle: ${[...path.slice(path.indexOf(file)), file].map(nameOf).join(' -> ')}`);
  } else if (!cleared.has(file)) {
    for (const target of imports.get(file) ?? []) visit(target, [...path, file]);
    cleared.add(file);
  }
}
for (const file of imports.keys()) visit(file, []);

console.log(faults.join('\n') || `${imports.size} files keep to the layers, with no import cycle`);
process.exitCode = faults.length > 0 ? 1 : 0;
