// Where a process answers `asyncio-ts ps`: on a Unix socket, in a folder that only its user can enter.
import { lstatSync } from 'node:fs';

/** It does not follow TMPDIR, which may differ between a service and the shell that asks about it. */
export function socketFolder(): string {
  if (process.getuid === undefined) throw new Error('It needs Unix sockets and permissions, which this system lacks.');
  return `/tmp/asyncio-ts-${process.getuid()}`;
}

/** Anyone may have made the folder first, so this checks it. */
export function socketPath(pid: number): string {
  const folder = socketFolder();
  const stats = lstatSync(folder);
  if (!stats.isDirectory() || stats.uid !== process.getuid?.() || (stats.mode & 0o077) !== 0) {
    throw new Error(`${folder} is not a folder that only this user can enter. Remove it.`);
  }
  return `${folder}/${pid}.sock`;
}
