// A real nginx on loopback, with a folder of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { certificates } from '../../support/certificates.js';
import { freePorts } from '../../support/ports.js';
import { LOCAL } from '../support.js';

function configuration(folder, [plain, secure], directives) {
  const { cert, key } = certificates().files;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  return `
    daemon off;
    master_process off;
    pid nginx.pid;
    events {}
    http {
      access_log off;
      ${temporary.join(' ')}
      server {
        listen ${LOCAL.host}:${plain};
        listen ${LOCAL.host}:${secure} ssl;
        ssl_certificate ${cert};
        ssl_certificate_key ${key};
        root ${folder};
        set $secure https://${LOCAL.host}:${secure};
        ${directives}
      }
    }`;
}

/** Serves `files` on a `plain` and a `secure` origin. `directives` go in the server block, and can use `$secure`. */
export async function startNginx(files, directives) {
  const folder = mkdtempSync(join(tmpdir(), 'nginx-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const ports = await freePorts(2);
  const all = { ...files, 'nginx.conf': configuration(folder, ports, directives) };
  for (const [name, content] of Object.entries(all)) writeFileSync(join(folder, name), content);

  const child = spawn('nginx', ['-p', folder, '-c', 'nginx.conf', '-g', 'error_log stderr notice;']);
  process.once('exit', () => child.kill('SIGKILL'));
  let log = '';
  const started = await new Promise((resolve, reject) => {
    child.once('error', reject).once('close', () => resolve(false));
    child.stderr.on('data', (text) => {
      log += text;
      // It names its event method once its sockets listen.
      if (log.includes('event method')) resolve(true);
    });
  });
  // Another process may have taken a port since it was found free.
  if (!started && log.includes('already in use')) return startNginx(files, directives);
  if (!started) throw new Error(`nginx ended at its start:\n${log}`);
  return {
    plain: `http://${LOCAL.host}:${ports[0]}`,
    secure: `https://${LOCAL.host}:${ports[1]}`,
    stop: () => child.kill('SIGKILL') && once(child, 'close'),
  };
}
