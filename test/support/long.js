const never = () => {};

/** Gives a `test` or `describe` that exists only with LONG=1, for the tests that take many seconds. */
export const ifLong = (test) => (process.env.LONG ? test : never);

/** Whether the slow tests run, which take about a second each. scripts/test.js says when it sets SLOW. */
export const withSlow = () => Boolean(process.env.LONG || process.env.SLOW);

export const ifSlow = (test) => (withSlow() ? test : never);

/** These files are slow as a whole: they set up a database, pack or build the package, or start many workers. */
export const SLOW_FILES = [
  'test/clients/mysql.test.js',
  'test/examples/streams.test.js',
  'test/package.test.js',
  'test/redis/releases.test.js',
  'test/redis/sentinel.test.js',
  'test/testing/simulation/clients.test.js',
  'test/threads/pool/executor.test.js',
  'test/threads/queues/traffic.test.js',
];
