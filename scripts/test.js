// Runs every test file, or those whose path contains one of the arguments.
import { relative } from 'node:path';
import { filesUnder, root, runOrExit } from './tools.js';

const filters = process.argv.slice(2);
const files = filesUnder('test', /\.test\.js$/)
  .map((file) => relative(root, file))
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)));
if (files.length === 0) throw new Error(`No test file's path contains ${filters.join(' or ')}.`);

const flags = ['--test', '--test-reporter=spec', '--test-concurrency=2', '--test-timeout=600000'];
runOrExit(process.execPath, [...flags, ...files], { stdio: 'inherit' });
