// The packed package in other people's toolchains, installed outside the checkout. It needs npm's registry and Redis.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { appendFileSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { promisify } from 'node:util';
import { manifest, root } from '../scripts/tools.js';
import { startRedis } from '../test/support/redis.js';

const app = mkdtempSync(join(tmpdir(), 'asyncio-ts-toolchains-'));
const entries = Object.keys(manifest.exports).flatMap((path) =>
  path.endsWith('.json') ? [] : `asyncio-ts${path.slice(1)}`,
);
/** npm and the test runner pass their settings down, and those would mislead a nested one. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_(config_local|package)|NODE_TEST)/.test(name)),
);
env.PATH = `${join(app, 'node_modules/.bin')}:${env.PATH}`;

/** Runs a command, which must succeed, and gives all that it printed. */
async function command([program, ...args], cwd = app) {
  const { stdout, stderr } = await promisify(execFile)(program, args, { cwd, env, timeout: 300_000 }).catch((error) =>
    assert.fail(`${error.message}\n${error.stdout}`),
  );
  return stdout + stderr;
}

function write(name, text) {
  mkdirSync(dirname(join(app, name)), { recursive: true });
  writeFileSync(join(app, name), text);
  return name;
}

let redis;
before(async () => {
  cpSync(join(root, 'toolchains/app'), app, { recursive: true });
  await command(['npm', 'pack', '--silent', '--ignore-scripts', '--pack-destination', app], root);
  await command([
    'npm',
    'install',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    `./asyncio-ts-${manifest.version}.tgz`,
  ]);
  redis = await startRedis();
  env.REDIS_URL = redis.url;
});
after(async () => {
  await redis?.stop();
  rmSync(app, { recursive: true, force: true });
});

const USAGE = `
  ${entries.map((entry, n) => `import * as entry${n} from '${entry}';`).join('\n')}
  import { deadline, Queue, TimeoutError } from 'asyncio-ts';
  export const entries = [${entries.map((_, n) => `entry${n}`)}];
  export const timesOut = (): Promise<boolean | number> =>
    deadline(1, () => new Queue<number>().get()).catch((error: unknown) => error instanceof TimeoutError);`;

test('Jest with its defaults loads every entry point, and its fake timers drive the library', async () => {
  assert.match(await command(['jest', 'entries.test.js', 'fake-timers.test.js']), /Tests: +11 passed/);
});

test('Jest with fake timers in force from the start', async () => {
  const config = JSON.stringify({ fakeTimers: { enableGlobally: true } });
  assert.match(await command(['jest', '--config', config, '-t', 'Jest', 'fake-timers.test.js']), /2 passed/);
});

test('ts-jest', async () => {
  write('ts-jest/usage.test.ts', `${USAGE}\ntest('it works', async () => expect(await timesOut()).toBe(true));`);
  assert.match(await command(['jest', '--preset', 'ts-jest', 'ts-jest/']), /Tests: +1 passed/);
});

test("Vitest's fake timers", async () =>
  assert.match(await command(['vitest', 'run', '--no-color', 'fake-timers.spec.mjs']), /2 passed/));

test("the manual's examples for Jest and Vitest", async () => {
  const page = readFileSync(join(root, 'docs/recipes.md'), 'utf8');
  const [forJest, forVitest] = [...page.matchAll(/^```js\n\/\/ (\S+)\n(.*?)^```/gms)].map(([, name, code]) =>
    write(`manual/${name}`, code),
  );
  assert.match(await command(['jest', forJest]), /Tests: +1 passed/);
  assert.match(await command(['vitest', 'run', '--no-color', forVitest]), /1 passed/);
});

describe('TypeScript 5.9 compiles and runs it, with the declarations checked', { concurrency: 2 }, () => {
  for (const [name, extension, ...flags] of [
    ['commonjs', 'ts', '--module', 'commonjs'],
    ['es2020', 'ts', '--module', 'commonjs', '--target', 'es2020'],
    ['node16-cjs', 'cts', '--module', 'node16'],
    ['node16-esm', 'mts', '--module', 'node16'],
    ['bundler', 'mts', '--module', 'preserve', '--target', 'es2022'],
  ]) {
    test(flags.join(' ').concat(` from .${extension}`), async () => {
      const file = write(
        `${name}/usage.${extension}`,
        `${USAGE}\ntimesOut().then((result) => console.log(\`\${result}\`));`,
      );
      await command(['tsc', '--strict', '--types', 'node', ...flags, file]);
      assert.equal(await command(['node', file.replace(/ts$/, 'js')]), 'true\n');
    });
  }
});

test('a default NestJS project compiles and passes its tests', async () => {
  await command(['nest', 'new', 'nest-app', '--skip-install', '--skip-git', '--package-manager', 'npm']);
  write('nest-app/src/usage.ts', USAGE);
  write(
    'nest-app/src/usage.spec.ts',
    "import { timesOut } from './usage';\nit('works', async () => expect(await timesOut()).toBe(true));",
  );
  await command(['npm', 'run', 'build'], join(app, 'nest-app'));
  assert.match(await command(['npm', 'test'], join(app, 'nest-app')), /Tests: +2 passed/);
});

describe('two copies', () => {
  function copy(name) {
    cpSync(join(app, 'node_modules/asyncio-ts'), join(app, 'node_modules', name), { recursive: true });
    return write(
      `${name}.mjs`,
      `import * as a from 'asyncio-ts';
      import * as b from '${name}';
      const queue = new b.Queue();
      const error = await a.deadline(5, () => queue.get()).catch((error) => error);
      queue.putNowait('item');
      await a.sleep(1);
      const empty = await new b.Queue().get({ timeout: 0 }).catch((error) => error);
      console.log([error instanceof b.TimeoutError, empty instanceof a.QueueEmpty, a.getRunningLoop() === b.getRunningLoop(), queue.qsize()].join());`,
    );
  }

  test('share the scope, the loop and their errors', async () => {
    assert.equal(await command(['node', copy('twin')]), 'true,true,true,1\n');
  });

  test('whose runtimes differ say so once, and still know their errors', async () => {
    const program = copy('other');
    const runtime = join(app, 'node_modules/other/dist/node/runtime.js');
    writeFileSync(runtime, readFileSync(runtime, 'utf8').replace(/["'][0-9a-f]{16}["']/, '"another digest"'));
    appendFileSync(join(app, program), "await import('other/http');");
    const output = await command(['node', program]);
    assert.match(output, /^true,true,false/m);
    assert.equal(output.match(/ASYNCIO_INCOMPATIBLE_COPIES.*npm ls/g).length, 1);
  });
});

describe('a bundle with threads', () => {
  const source = () =>
    write(
      'threads.mjs',
      `import { timeout } from 'asyncio-ts';
      import { toThread } from 'asyncio-ts/threads';
      timeout(60000, () => toThread(process.cwd() + '/jobs.cjs', 'double', 2)).then(String, String).then(console.log);`,
    );
  const esbuild = async (outfile, ...flags) => {
    await command(['esbuild', source(), '--bundle', '--platform=node', `--outfile=${outfile}`, ...flags]);
    return command(['node', outfile]);
  };
  const webpack = async (filename, externals) => {
    const config = `{ entry: './${source()}', target: 'node', mode: 'production', output: { filename: '${filename}' }, externals: ${externals} }`;
    await command([
      'node',
      '--eval',
      `require('webpack')(${config}, (error, stats) => { if (error || stats.hasErrors()) throw error ?? stats.toString(); })`,
    ]);
    return command(['node', join('dist', filename)]);
  };

  test('by esbuild says what to mark as external, and then works', async () => {
    assert.match(await esbuild('whole.cjs'), /--external:asyncio-ts/);
    assert.match(await esbuild('whole.mjs', '--format=esm'), /--external:asyncio-ts/);
    assert.equal(await esbuild('external.cjs', '--external:asyncio-ts'), '4\n');
    assert.equal(await esbuild('mixed.cjs', '--external:asyncio-ts/threads'), '4\n');
  });

  test('by webpack works while the package is installed, and as an external', async () => {
    assert.equal(await webpack('whole.js', '[]'), '4\n');
    assert.equal(await webpack('external.js', "[/^asyncio-ts/], externalsType: 'commonjs'"), '4\n');
  });
});

test('source maps lead to the TypeScript', async () => {
  const program = write(
    'stack.cjs',
    "try { new (require('asyncio-ts').Queue)(0.5) } catch (error) { console.log(error.stack) }",
  );
  const stack = await command(['node', '--enable-source-maps', program]);
  const [, file, line] = stack.match(/\((\S+src\/queues\/queue\.ts):(\d+)/);
  assert.match(readFileSync(file, 'utf8').split('\n')[line - 1], /checkCount/);
  assert.match(stack, /src\/util\/check\.ts/);
});
