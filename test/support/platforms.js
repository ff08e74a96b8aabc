// The test files that need more than every system has. Each entry is the start of a path under test/.

/** These read /proc, use Linux's own sockets or loopback addresses, or start Debian's servers. */
const LINUX = [
  'transports/raw/',
  'transports/client/connect',
  'subprocess/',
  'threads/pool/executor',
  'http/client/nginx',
];

/** These send signals, run Unix commands, use Unix sockets, or count descriptors in /dev/fd. */
const UNIX = [
  'clients/',
  'docs.test',
  'examples/',
  'http/apps/http2',
  'http/apps/serve-gracefully',
  'inspect/',
  'redis/',
  'signals/',
  'streams/',
  'tasks/run/interrupts',
  'testing/simulation/',
  'transports/',
  'tutorial.test',
];

/** What `platform` lacks for the test in `file`, such as `test/signals/handlers.test.js`, or `undefined`. */
export function lackedFor(file, platform = process.platform) {
  const isIn = (starts) => starts.some((start) => file.startsWith(`test/${start}`));
  if (platform !== 'linux' && isIn(LINUX)) return 'Linux';
  return platform === 'win32' && isIn(UNIX) ? 'a Unix system' : undefined;
}
