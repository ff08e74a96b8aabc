import { spawnSync } from 'node:child_process';

/**
 * The options of a test that needs something from outside the project. Without that thing the test says that it was
 * skipped, unless `REQUIRE_ALL_TESTS` is set, as in CI.
 */
export function needs(what, present = spawnSync('sh', ['-c', 'command -v "$0"', what]).status === 0) {
  if (present) return {};
  if (process.env.REQUIRE_ALL_TESTS) throw new Error(`${what} is not installed, and REQUIRE_ALL_TESTS is set.`);
  return { skip: `skipped: ${what} is not installed` };
}
