// Finds out why a child cannot be started, where Node would say too little or do something else.

import { nodeModule } from '../../host/node/modules.js';
import { getSystemErrorMap } from '../../host/node/util.js';
import { nodeFs, systemError } from '../../transports/base/node.js';
import { show } from '../../util/check.js';
import { cwdOf, type SpawnRequest } from './options.js';

/** What `probe` throws, if anything. */
function failureOf(probe: () => unknown): NodeJS.ErrnoException | undefined {
  try {
    probe();
    return undefined;
  } catch (error) {
    return error as NodeJS.ErrnoException;
  }
}

function reword(cause: NodeJS.ErrnoException, action: string, attempt: string, path?: string): Error {
  const { code, errno } = cause;
  const reason = getSystemErrorMap().get(errno ?? 0)?.[1] ?? cause.message;
  const error = new Error(`${action} could not ${attempt}: ${reason} (${code}).`, { cause });
  return Object.assign(error, { code, errno, syscall: 'spawn' }, path === undefined ? {} : { path });
}

/** Node blames the program for whatever stops a spawn, even a missing `cwd`. This finds the thing at fault. */
export function spawnError(cause: NodeJS.ErrnoException, { action, program, shell, options }: SpawnRequest): Error {
  if (!/^E[A-Z0-9]+$/.test(cause.code ?? '')) return cause;
  const fs = nodeFs();
  const cwd = cwdOf(options);
  if (cwd) {
    const failure = failureOf(() => fs.accessSync(`${cwd}/.`, fs.constants.X_OK));
    if (failure !== undefined) return reword(failure, action, `enter the cwd '${cwd}'`, cwd);
  }
  if (cause.code === 'EPERM' && (options.user ?? options.uid ?? options.group ?? options.gid ?? null) !== null) {
    return reword(cause, action, `run ${show(program)} as another user or group`);
  }
  return shell ? reword(cause, action, `run ${show(program)}`) : reword(cause, action, `run '${program}'`, program);
}

/** Throws if a descriptor is closed. Left to Node, its number could go to one of the child's own pipes. */
export function checkDescriptors({ action, options }: SpawnRequest): void {
  for (const name of ['stdin', 'stdout', 'stderr'] as const) {
    const fd = options[name];
    if (typeof fd !== 'number') continue;
    const failure = failureOf(() => nodeFs().fstatSync(fd));
    if (failure !== undefined) throw reword(failure, action, `use descriptor ${fd} as ${name}`);
  }
}

/** Every binary format has a NUL within this many bytes. */
const HEAD = 128;

/** The file that the C library's search would run. */
function locate({ program, options }: SpawnRequest): string | undefined {
  const fs = nodeFs();
  const { resolve } = nodeModule('node:path');
  const folders = program.includes('/') ? [''] : ((options.env ?? process.env).PATH ?? '/bin:/usr/bin').split(':');
  return folders
    .map((folder) => resolve(cwdOf(options) ?? '', folder, program))
    .find((path) => {
      if (!fs.existsSync(path) || !fs.statSync(path).isFile()) return false;
      return failureOf(() => fs.accessSync(path, fs.constants.X_OK)) === undefined;
    });
}

function isBareText(path: string): boolean {
  const fs = nodeFs();
  const head = Buffer.alloc(HEAD);
  const fd = fs.openSync(path, 'r');
  try {
    const text = head.toString('latin1', 0, fs.readSync(fd, head));
    return !text.startsWith('#!') && !text.includes('\0');
  } finally {
    fs.closeSync(fd);
  }
}

/** Throws if the program is a script that names no interpreter, which the C library would quietly give to /bin/sh. */
export function checkFormat(command: SpawnRequest): void {
  if (command.shell || process.platform === 'win32') return;
  let refused = false;
  failureOf(() => {
    const path = locate(command);
    refused = path !== undefined && isBareText(path);
  });
  if (!refused) return;
  const { action, program } = command;
  const message = `${action} could not run '${program}': exec format error (ENOEXEC). Start it with a line such as #!/bin/sh.`;
  throw Object.assign(systemError('ENOEXEC', message), { errno: -8, syscall: 'spawn', path: program });
}
