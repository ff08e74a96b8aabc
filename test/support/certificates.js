import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

let made;

function make() {
  const folder = mkdtempSync(join(tmpdir(), 'certificates-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const filesOf = (name) => ({ key: join(folder, `${name}.key`), cert: join(folder, `${name}.pem`) });
  const issue = (name, ...options) => {
    const files = filesOf(name);
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2'.split(' ');
    execFileSync(
      'openssl',
      [...request, '-subj', `/CN=${name}`, '-keyout', files.key, '-out', files.cert, ...options],
      {
        stdio: 'pipe',
      },
    );
    return { key: readFileSync(files.key), cert: readFileSync(files.cert) };
  };
  const authority = issue('authority', '-addext', 'keyUsage=critical,keyCertSign');
  const { key, cert } = filesOf('authority');
  const signed = ['-CA', cert, '-CAkey', key, '-addext', 'basicConstraints=CA:FALSE'];
  const loopback = ['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1,IP:::1'];
  return {
    ca: authority.cert,
    server: issue('server', ...signed, ...loopback),
    client: issue('client', ...signed),
    elsewhere: issue('elsewhere', ...signed, '-addext', 'subjectAltName=DNS:elsewhere.test'),
    selfSigned: issue('self-signed', ...loopback),
    files: { ca: cert, ...filesOf('server') },
  };
}

/**
 * An authority and some `{ key, cert }` pairs, made once for each process. It needs openssl.
 * `server` is good for loopback, `elsewhere` only for elsewhere.test, and `files` has the paths of `ca` and `server`.
 */
export function certificates() {
  made ??= make();
  return made;
}
