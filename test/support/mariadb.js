// A real MariaDB server, in a folder of its own and on a free port of loopback.

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { needs } from './needs.js';
import { freePort } from './ports.js';
import { untilLogged } from './server-log.js';

const SERVER = '/usr/sbin/mariadbd';

export const needsMariadb = () => needs('MariaDB', existsSync(SERVER));

/** Gives the `options` for `mysql2`, and `stop`. */
export async function startMariadb() {
  const folder = mkdtempSync(join(tmpdir(), 'mariadb-'));
  const common = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    `--user=${userInfo().username}`,
    '--innodb-log-file-size=4M',
    '--innodb-flush-log-at-trx-commit=0',
  ];
  await promisify(execFile)('mariadb-install-db', [...common, '--auth-root-authentication-method=normal']);
  const port = await freePort();
  const server = spawn(SERVER, [
    ...common,
    '--bind-address=127.0.0.1',
    `--port=${port}`,
    `--socket=${join(folder, 'socket')}`,
  ]);
  const closed = once(server, 'close');
  await untilLogged(server, closed, 'MariaDB', 'ready for connections');
  return {
    options: { host: '127.0.0.1', port, user: 'root', database: 'test' },
    async stop() {
      server.kill('SIGKILL');
      await closed;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
