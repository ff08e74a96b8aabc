// A real PostgreSQL server, in a folder of its own and on a Unix socket in that folder.

import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { needs } from './needs.js';
import { untilLogged } from './server-log.js';

const DEBIAN = '/usr/lib/postgresql';
const programs = (existsSync(DEBIAN) ? readdirSync(DEBIAN) : [])
  .map((version) => join(DEBIAN, version, 'bin'))
  .find((folder) => existsSync(join(folder, 'initdb')));

export const needsPostgres = () => needs('PostgreSQL', programs !== undefined);

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  return { uid: id('-u'), gid: id('-g') };
}

/** Gives the `env` that leads a client to the server, the same as `options` for `pg`, and `stop`. */
export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'postgres-'));
  const as = { ...account(), cwd: folder };
  if (as.uid) chownSync(folder, as.uid, as.gid);
  await promisify(execFile)(
    join(programs, 'initdb'),
    ['-D', 'data', '-U', 'postgres', '-A', 'trust', '--no-sync', '--no-locale'],
    as,
  );
  const server = spawn(join(programs, 'postgres'), ['-D', 'data', '-F', '-h', '', '-k', folder], as);
  const closed = once(server, 'close');
  await untilLogged(server, closed, 'PostgreSQL', 'ready to accept connections');
  return {
    env: { PGHOST: folder, PGUSER: 'postgres' },
    options: { host: folder, user: 'postgres' },
    async stop() {
      server.kill('SIGQUIT');
      await closed;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
