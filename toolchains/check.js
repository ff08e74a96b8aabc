// The packed package in other people's toolchains, installed outside the checkout. It needs npm's registry and Redis.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { manifest, root } from '../scripts/tools.js';
import { startRedis } from '../test/support/redis.js';
import { Project } from './project.js';

const OLD_RELEASE = 'f767dc0';

const project = new Project();
const { command, folder: app, write } = project;
const entries = Object.keys(manifest.exports).flatMap((path) =>
  path.endsWith('.json') ? [] : `asyncio-ts${path.slice(1)}`,
);

let redis;
before(async () => {
  await project.install('toolchains/app');
  redis = await startRedis();
  project.env.REDIS_URL = redis.url;
});
after(async () => {
  await redis?.stop();
  project.remove();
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

test('Jest with the browser condition, as jsdom sets it, still gets the host for Node', async () => {
  const config = JSON.stringify({ testEnvironmentOptions: { customExportConditions: ['browser'] } });
  const file = write(
    'jsdom/scope.test.js',
    `const { deadline, remainingTime } = require('asyncio-ts');
    const later = () => new Promise((resolve) => setTimeout(resolve)).then(() => remainingTime());
    test('the scope crosses an await', async () => expect(await deadline(60000, later)).toBeLessThan(Infinity));`,
  );
  assert.match(await command(['jest', '--config', config, file]), /Tests: +1 passed/);
});

describe('beside the last release from before the protocol', () => {
  before(async () => {
    const source = join(app, 'old-source');
    write('old-source/.keep', '');
    await command(['git', 'archive', '--output', join(source, 'old.tar'), OLD_RELEASE], root);
    await command(['tar', '-xf', 'old.tar'], source);
    symlinkSync(join(root, 'node_modules'), join(source, 'node_modules'));
    await command(['node', 'scripts/build.js'], source);
    for (const name of ['package.json', 'dist'])
      cpSync(join(source, name), join(app, 'node_modules/old', name), { recursive: true });
  });

  for (const [first, second] of [
    ['old', 'asyncio-ts'],
    ['asyncio-ts', 'old'],
  ]) {
    test(`${first} and then ${second} warn once, and both work`, async () => {
      const program = `const [a, b] = [await import('${first}'), await import('${second}')];
        for (const copy of [a, b]) console.log(await copy.deadline(5, () => copy.sleep(60000)).catch((error) => error.name));`;
      const output = await command(['node', write(`${first}-first.mjs`, program)]);
      assert.match(output, /^TimeoutError\nTimeoutError\n/);
      assert.equal(output.match(/ASYNCIO_INCOMPATIBLE_COPIES.*npm ls/g)?.length, 1, output);
    });
  }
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
  const [, file, line] = stack.match(/(src\/queues\/queue\.ts):(\d+)/);
  assert.match(readFileSync(join(root, file), 'utf8').split('\n')[line - 1], /checkCount/);
  assert.match(stack, /src\/util\/check\.ts/);
});
