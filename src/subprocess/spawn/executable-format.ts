// When the kernel refuses a file for its format, the C library quietly has /bin/sh run it. This refuses it first.
import { nodeFs, systemError } from '../../transports/base/node.js';
import { cwdOf, type SpawnRequest } from './options.js';
import { failureOf } from './spawn-error.js';

/** Every binary format has a NUL within this many bytes. */
const HEAD = 128;

/** The file that the C library's search would run. */
function locate({ program, options }: SpawnRequest): string | undefined {
  const fs = nodeFs();
  const { resolve } = process.getBuiltinModule('node:path');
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

/** Throws if the program is a script that names no interpreter. Any other fault is left for the spawn to find. */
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
