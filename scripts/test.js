// Runs every test file, or those whose path contains one of the arguments. `--without WORD` leaves some out.
import { relative } from 'node:path';
import { parseArgs } from 'node:util';
import { filesUnder, root, runOrExit } from './tools.js';

const { values, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: { without: { type: 'string', multiple: true, default: [] } },
});
const hasAny = (file, words) => words.some((word) => file.includes(word));
const files = filesUnder('test', /\.test\.js$/)
  .map((file) => relative(root, file))
  .filter((file) => (filters.length === 0 || hasAny(file, filters)) && !hasAny(file, values.without));
if (files.length === 0) throw new Error(`No test file's path contains ${filters.join(' or ')}.`);

const reporters = process.env.REQUIRE_ALL_TESTS ? ['spec', './scripts/fail-on-skip.js'] : ['spec'];
const flags = [
  ...reporters.flatMap((reporter) => [`--test-reporter=${reporter}`, '--test-reporter-destination=stdout']),
  // More files than a small machine has cores, since many of them wait for servers and processes.
  '--test-concurrency=3',
  '--test-timeout=600000',
];
runOrExit(process.execPath, ['--test', ...flags, ...files], { stdio: 'inherit' });
