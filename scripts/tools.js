// What the scripts share. It uses Node's own modules only, because it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Where the compiler puts the library, before it is packaged into dist/. */
export const compiled = join(root, 'build/compiled');
export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

/** Runs a command with all its output on standard error, and ends this process if it fails. */
export function runOrExit(command, args, options) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ['ignore', 2, 2], ...options });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

/** Installs the packages that `folder`'s lock file lists, unless they are there. */
export function ensureInstalled(folder) {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const names = Object.keys({ ...dependencies, ...devDependencies });
  if (names.every((name) => existsSync(join(folder, 'node_modules', name, 'package.json')))) return;
  const args = [
    'ci',
    '--include=dev',
    '--ignore-scripts',
    '--no-dry-run',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ];
  runOrExit('npm', args, { cwd: folder, shell: process.platform === 'win32' });
}

/** The files under `folder` whose names match `pattern`, as sorted absolute paths. */
export function filesUnder(folder, pattern) {
  const path = join(root, folder);
  if (!existsSync(path)) return [];
  return readdirSync(path, { recursive: true })
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(path, name));
}
