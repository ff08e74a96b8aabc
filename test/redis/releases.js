// Earlier releases, built from the project's history.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { root } from '../support/program.js';

/** The last release that knew only format 1. */
export const FIRST_RELEASE = 'cf2735f';
/** The last release without `consume`. */
export const SECOND_RELEASE = 'f767dc0';

/** The options of a test that needs that release. */
export const needsHistory = (commit) =>
  spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status === 0
    ? {}
    : { skip: `skipped: the git history has no commit ${commit}` };

/** Gives the URL of a module that exports its `RedisQueue`. It lies in the project, to find @redis/client. */
export function buildRelease(commit) {
  mkdirSync(join(root, 'build'), { recursive: true });
  const folder = mkdtempSync(join(root, 'build/release-'));
  process.once('exit', () => rmSync(folder, { recursive: true }));
  const archive = execFileSync('git', ['archive', commit, 'src'], { cwd: root, maxBuffer: 2 ** 26 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  const outfile = join(folder, 'redis.js');
  const entryPoints = [join(folder, 'src/redis/index.ts')];
  buildSync({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
  return pathToFileURL(outfile).href;
}
