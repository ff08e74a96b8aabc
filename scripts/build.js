// Installs what is missing, then builds the library into dist/ and the examples into build/, if a source changed.
// npm calls it as `prepack`, and as `postprepare` when it installs from git. With `prepare`, installers would take the
// packed package for one that has an install script.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ensureInstalled, filesUnder, root, runOrExit } from './tools.js';

ensureInstalled(root);

const inputs = [
  ...filesUnder('src', /\.ts$/),
  ...filesUnder('examples', /\.(ts|json)$/),
  ...filesUnder('scripts/build', /\.js$/),
  ...['tsconfig.json', 'package.json'].map((name) => join(root, name)),
];
const digest = inputs.reduce((hash, file) => hash.update(file).update(readFileSync(file)), createHash('sha256'));
const fingerprint = digest.digest('hex');
const stamp = join(root, 'build/fingerprint');

if (!existsSync(join(root, 'dist')) || !existsSync(stamp) || readFileSync(stamp, 'utf8') !== fingerprint) {
  for (const output of ['dist', 'build/compiled', 'build/examples', 'build/fingerprint']) {
    rmSync(join(root, output), { recursive: true, force: true });
  }
  const compile = (project) =>
    runOrExit(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '--project', project]);
  compile('.');
  for (const part of ['modules', 'commonjs', 'declarations']) await import(`./build/${part}.js`);
  compile('examples');
  mkdirSync(join(root, 'build'), { recursive: true });
  writeFileSync(stamp, fingerprint);
}
