// Checks the parts of an address.
import { checkOptions, show } from '../../util/check.js';
import { warnIgnoredOption } from '../../util/options.js';

/** An IP version. 0 means either. */
export type Family = 0 | 4 | 6;

/** The longest path that fits in a Unix socket's address. Some versions of Node cut a longer one short in silence. */
const LONGEST_PATH = globalThis.process?.platform === 'linux' ? 107 : 103;

/**
 * Checks that `options` has exactly one address.
 * @internal
 */
export function checkAddress(action: string, options: object): void {
  const example = "{ host: 'localhost', port: 8888 }";
  checkOptions(action, options, example);
  const { host, port, path, socket, fd } = options as Record<string, unknown>;
  const given = [host ?? port, path, socket, fd].filter((part) => part !== undefined).length;
  if (given !== 1) {
    // The other options may hold keys, so only their names are shown.
    throw new TypeError(
      `${action} needs one address but got ${given}, in { ${Object.keys(options).join(', ')} }. ` +
        `Pass ${example}, { path }, { socket } or { fd }.`,
    );
  }
  if (path !== undefined) checkPath(action, path);
  if (fd !== undefined) checkDescriptor(action, fd);
}

/**
 * Warns about those of `names` that are given with an address that is no host and port.
 * @internal
 */
export function warnUnlessHost(action: string, options: object, names: readonly string[]): void {
  const given = options as Record<string, unknown>;
  if ((given.host ?? given.port) !== undefined) return;
  for (const name of names) {
    if (given[name]) warnIgnoredOption(action, name, 'It applies only to a host and a port. Leave it out.');
  }
}

/** @internal */
export function checkHost(action: string, host: unknown): asserts host is string {
  if (typeof host === 'string' && host !== '' && !host.includes('\0')) return;
  throw new TypeError(
    `${action} needs a host but got ${show(host)}. ` +
      "Pass a name or an address, such as 'localhost', or '0.0.0.0' to listen on every interface.",
  );
}

/** @internal */
export function checkPort(action: string, port: unknown, least = 0): asserts port is number {
  if (Number.isInteger(port) && (port as number) >= least && (port as number) <= 65_535) return;
  const Type = typeof port === 'number' ? RangeError : TypeError;
  throw new Type(`${action} needs a port but got ${show(port)}. Pass a whole number from ${least} to 65535.`);
}

/** @internal */
export function checkFamily(action: string, family: unknown): asserts family is Family | undefined {
  if (family === undefined || family === 0 || family === 4 || family === 6) return;
  throw new RangeError(`${action} needs an IP version as its family but got ${show(family)}. Pass 4 or 6.`);
}

/** @internal */
export function checkDescriptor(action: string, fd: unknown): asserts fd is number {
  if (Number.isInteger(fd) && (fd as number) >= 0) return;
  const Type = typeof fd === 'number' ? RangeError : TypeError;
  throw new Type(`${action} needs a file descriptor but got ${show(fd)}. Pass a whole number of 0 or more.`);
}

/**
 * Refuses `reusePort` where Node would ignore it.
 * @internal
 */
export function checkReusePort(action: string, reusePort: boolean | undefined): void {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (!reusePort || major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12)) return;
  const message = `${action} got reusePort, which Node ${process.versions.node} lacks. Use Node 22.12 or later.`;
  throw Object.assign(new Error(message), { code: 'ENOTSUP' });
}

function checkPath(action: string, path: unknown): void {
  if (typeof path !== 'string' || path === '') {
    throw new TypeError(`${action} needs a path but got ${show(path)}. Pass one such as '/run/app.sock'.`);
  }
  if (process.platform === 'win32' || Buffer.byteLength(path) <= LONGEST_PATH) return;
  throw new RangeError(`${action} got the path ${show(path)}, which is too long. Keep to ${LONGEST_PATH} bytes.`);
}
