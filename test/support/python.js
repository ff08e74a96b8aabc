import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

function findCPython() {
  const versions = join(process.env.PYENV_ROOT ?? join(homedir(), '.pyenv'), 'versions');
  const installed = existsSync(versions) ? readdirSync(versions).filter((name) => name.startsWith('3.13.')) : [];
  const candidates = [process.env.PYTHON, ...installed.sort().map((name) => join(versions, name, 'bin/python'))];
  return [...candidates, 'python3.13'].find((path) => path && spawnSync(path, ['--version']).status === 0);
}

/** CPython 3.13, from `$PYTHON`, pyenv or the path. `undefined` if there is none. */
export const python = findCPython();
