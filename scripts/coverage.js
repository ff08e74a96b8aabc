// Runs the tests, and fails if they reach too few lines of src/. The report is build/coverage/index.html.
// Blank lines and comments do not count, and a line counts as reached only if all of it ran.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CoverageReport } from 'monocart-coverage-reports';
import { root, runOrExit } from './tools.js';

const LEAST_PERCENT = 96;
/** Node never runs this code. `test:hosts` and `test:browsers` run it, on hosts that give no count of lines here. */
const FOR_OTHER_HOSTS = /^src\/(host\/(bun|web)\/|core\/scope\/host-requests|core\/task\/bind-then)/;
const samples = join(root, 'build/coverage-samples');
const library = `${pathToFileURL(join(root, 'dist/node'))}/`;

rmSync(samples, { recursive: true, force: true });
runOrExit(process.execPath, ['scripts/test.js', ...process.argv.slice(2)], {
  stdio: 'inherit',
  env: { ...process.env, NODE_V8_COVERAGE: samples },
});

const report = new CoverageReport({
  baseDir: root,
  outputDir: join(root, 'build/coverage'),
  reports: ['console-summary', 'v8'],
  entryFilter: ({ url }) => url.startsWith(library) && url.endsWith('.js'),
  sourceFilter: (path) => path.startsWith('src/') && !FOR_OTHER_HOSTS.test(path),
  // A thread that is terminated writes no sample. Its program then counts as unreached, and is not left out.
  all: { dir: join(root, 'src'), filter: (path) => path.endsWith('-main.ts') },
});
await report.addFromDir(samples);
const { summary } = await report.generate();
rmSync(samples, { recursive: true });

if (!(summary.lines.pct >= LEAST_PERCENT)) {
  console.error(`The tests reach ${summary.lines.pct}% of the lines, and must reach ${LEAST_PERCENT}%.`);
  process.exitCode = 1;
}
