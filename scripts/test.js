// Runs every test file, or those whose path contains one of the arguments. `--without WORD` leaves some out.
import { relative, sep } from 'node:path';
import { parseArgs } from 'node:util';
import { SLOW_FILES, withSlow } from '../test/support/long.js';
import { lackedFor } from '../test/support/platforms.js';
import { filesUnder, root, runOrExit } from './tools.js';

const { values, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: { without: { type: 'string', multiple: true, default: [] } },
});
// Only a plain run of everything leaves out the slow tests. CI runs them on each version of Node.
if (filters.length > 0 || process.env.REQUIRE_ALL_TESTS) process.env.SLOW = '1';
const hasAny = (file, words) => words.some((word) => file.includes(word));
const chosen = filesUnder('test', /\.test\.js$/)
  .map((file) => relative(root, file).split(sep).join('/'))
  .filter((file) => withSlow() || !SLOW_FILES.includes(file))
  .filter((file) => (filters.length === 0 || hasAny(file, filters)) && !hasAny(file, values.without));
if (chosen.length === 0) throw new Error(`No test file's path contains ${filters.join(' or ')}.`);

const files = chosen.filter((file) => lackedFor(file) === undefined);
for (const file of chosen) if (!files.includes(file)) console.log(`skipped: ${file} needs ${lackedFor(file)}`);
if (files.length < chosen.length && process.env.REQUIRE_ALL_TESTS) throw new Error('REQUIRE_ALL_TESTS is set.');
if (files.length === 0) process.exit();

const reporters = process.env.REQUIRE_ALL_TESTS ? ['spec', './scripts/fail-on-skip.js'] : ['spec'];
const flags = [
  ...reporters.flatMap((reporter) => [`--test-reporter=${reporter}`, '--test-reporter-destination=stdout']),
  // More files than a small machine has cores, since many of them wait for servers and processes.
  '--test-concurrency=3',
  '--test-timeout=600000',
];
if (!process.env.LONG) {
  const leftOut = withSlow() ? 'The longest tests are left out' : 'Slow tests are left out';
  console.log(`${leftOut}, and random ones run fewer rounds. LONG=1 runs them all in full.`);
}
runOrExit(process.execPath, ['--test', ...flags, ...files], { stdio: 'inherit' });
