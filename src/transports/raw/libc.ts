// The C library, through koffi. Nothing is loaded until the first call.

import { nodeModule } from '../../host/node/modules.js';
import { getSystemErrorMap } from '../../host/node/util.js';
import { show } from '../../util/check.js';
import { checkNotSimulated } from '../base/simulated.js';

const BSD = globalThis.process?.platform === 'darwin';

/** The C constants in use, which differ between Linux and macOS. */
export const C = {
  AF_UNIX: 1,
  AF_INET: 2,
  AF_INET6: BSD ? 30 : 10,
  SOCK_STREAM: 1,
  SOCK_DGRAM: 2,
  /** Linux alone can set this at creation, before another thread's child could inherit the descriptor. */
  SOCK_CLOEXEC: BSD ? 0 : 0x80000,
  SOL_SOCKET: BSD ? 0xffff : 1,
  SO_REUSEADDR: BSD ? 4 : 2,
  SO_TYPE: BSD ? 0x1008 : 3,
  SO_ERROR: BSD ? 0x1007 : 4,
  MSG_DONTWAIT: BSD ? 0x80 : 0x40,
  F_GETFD: 1,
  F_SETFD: 2,
  F_GETFL: 3,
  F_SETFL: 4,
  FD_CLOEXEC: 1,
  O_NONBLOCK: BSD ? 4 : 0x800,
  POLLIN: 1,
  POLLOUT: 4,
  POLLERR: 8,
  POLLHUP: 16,
  POLLNVAL: 32,
} as const;

const PROTOTYPES = {
  accept: BSD ? 'int accept(int, void *, void *, ...)' : 'int accept4(int, void *, void *, ...)',
  bind: 'int bind(int, void *, uint32_t)',
  close: 'int close(int)',
  connect: 'int connect(int, void *, uint32_t)',
  fcntl: 'int fcntl(int, int, ...)',
  getsockname: 'int getsockname(int, void *, void *)',
  getsockopt: 'int getsockopt(int, int, int, void *, void *)',
  if_nametoindex: 'uint32_t if_nametoindex(const char *)',
  inet_ntop: 'const char *inet_ntop(int, void *, void *, uint32_t)',
  inet_pton: 'int inet_pton(int, const char *, void *)',
  listen: 'int listen(int, int)',
  poll: 'int poll(void *, unsigned long, int)',
  recvfrom: 'intptr_t recvfrom(int, void *, size_t, int, void *, void *)',
  sendto: 'intptr_t sendto(int, void *, size_t, int, void *, uint32_t)',
  setsockopt: 'int setsockopt(int, int, int, void *, uint32_t)',
  shutdown: 'int shutdown(int, int)',
  socket: 'int socket(int, int, int)',
  socketpair: 'int socketpair(int, int, int, void *)',
};

type Argument = number | string | ArrayBufferView | null;
type Name = keyof typeof PROTOTYPES;
type Libc = Record<Exclude<Name, 'inet_ntop'>, (...args: Argument[]) => number> & {
  inet_ntop(...args: Argument[]): string;
  errno(): number;
};

let loaded: Libc | undefined;

function loadKoffi(action: string): typeof import('koffi') {
  if (process.platform !== 'linux' && !BSD) {
    throw new Error(`${action} works on Linux and macOS, but this is ${process.platform}. Use streams or transports.`);
  }
  try {
    return nodeModule('node:module').createRequire(import.meta.url)('koffi');
  } catch (cause) {
    const remedy = 'Install it with: npm install koffi';
    throw new Error(`${action} needs the optional package koffi, which could not be loaded. ${remedy}`, { cause });
  }
}

/** The C functions. If they cannot be had, the error names `action`. */
export function libc(action = 'A raw descriptor'): Libc {
  checkNotSimulated('A raw descriptor');
  if (loaded === undefined) {
    const koffi = loadKoffi(action);
    const library = koffi.load(null);
    const functions = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, library.func(prototype)]);
    loaded = { ...Object.fromEntries(functions), errno: koffi.errno } as Libc;
  }
  return loaded;
}

/** The number of the error called `code` on this system. */
export function errnoOf(code: keyof typeof import('node:os').constants.errno): number {
  return nodeModule('node:os').constants.errno[code];
}

/** An error in the shape of Node's own. `subject` is what the call was made on. */
export function systemError(syscall: string, subject: string, errno = libc().errno()): NodeJS.ErrnoException {
  const [code, text] = getSystemErrorMap().get(-errno) ?? ['UNKNOWN', `system error ${errno}`];
  return Object.assign(new Error(`${code}: ${text}, ${syscall} ${subject}`), { errno: -errno, code, syscall });
}

/** Gives the `result` of a C call on `fd`, or throws if it stands for a failure. */
export function checked(syscall: string, fd: number, result: number): number {
  if (result >= 0) return result;
  throw systemError(syscall, `on descriptor ${fd}`);
}

/** The error for a descriptor that is not open, or no longer. */
export function closedError(action: string, fd: number): Error {
  return systemError(action, `on descriptor ${fd}, which is closed`, errnoOf('EBADF'));
}

/** Checks that the C library is there, and that `fd` could be a descriptor. */
export function checkDescriptor(action: string, fd: unknown): asserts fd is number {
  libc(action);
  if (typeof fd === 'number' && fd >= 0 && fd === (fd | 0)) return;
  const Type = typeof fd === 'number' ? RangeError : TypeError;
  throw new Type(`${action} needs a descriptor but got ${show(fd)}. Pass a number from socket() or fs.openSync().`);
}

export function setNonBlocking(fd: number): void {
  const { fcntl } = libc();
  const flags = checked('fcntl', fd, fcntl(fd, C.F_GETFL));
  if ((flags & C.O_NONBLOCK) === 0) checked('fcntl', fd, fcntl(fd, C.F_SETFL, 'int', flags | C.O_NONBLOCK));
}

/** Makes a descriptor that was just created non-blocking, and hides it from children. */
export function adopt(fd: number): number {
  if (BSD) libc().fcntl(fd, C.F_SETFD, 'int', C.FD_CLOEXEC);
  setNonBlocking(fd);
  return fd;
}

/** Two connected Unix sockets of the C `type`. */
export function openPair(type: number): [number, number] {
  const pair = new Int32Array(2);
  if (libc().socketpair(C.AF_UNIX, type | C.SOCK_CLOEXEC, 0, pair) < 0) throw systemError('socketpair', 'AF_UNIX');
  return [adopt(pair[0] as number), adopt(pair[1] as number)];
}
