// The package as a user gets it: installed into an empty folder, from a tarball and from a git URL.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { ifLong } from './support/long.js';
import { needs } from './support/needs.js';
import { root, runProgram, startNode } from './support/program.js';

const scratch = mkdtempSync(join(tmpdir(), 'asyncio-ts-package-'));
after(() => rmSync(scratch, { recursive: true, force: true }));

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.keys(manifest.exports)
  .filter((path) => !path.endsWith('.json'))
  .map((path) => `asyncio-ts${path.slice(1)}`);

/** npm passes its settings down to scripts, and they would point a nested npm at this project. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(config_local|package)/.test(name)),
);
const command = async (cwd, ...words) =>
  (await promisify(execFile)(words[0], words.slice(1), { cwd, env, shell: process.platform === 'win32' })).stdout;

async function install(name, what) {
  const app = join(scratch, name);
  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  await command(app, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', what);
  return app;
}

async function assertTypesWork(app) {
  cpSync(join(root, 'test/types/usage.ts'), join(app, 'usage.ts'));
  writeFileSync(join(app, 'entries.ts'), entries.map((entry, n) => `export * as e${n} from '${entry}';\n`).join(''));
  const compilerOptions = { target: 'es2022', module: 'nodenext', strict: true, types: [] };
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const compiled = await startNode([join(root, 'node_modules/typescript/bin/tsc'), '--project', app]).ended;
  assert.equal(compiled.stdout + compiled.stderr, '');
  assert.equal((await startNode(['usage.js'], { cwd: app }).ended).stdout, "[ 1, 'two' ]\n");
}

describe('installed from a tarball', () => {
  let app;
  before(async () => {
    await command(root, 'npm', 'pack', '--silent', '--pack-destination', scratch);
    app = await install('from-tarball', join(scratch, `asyncio-ts-${manifest.version}.tgz`));
  });

  test('it has working types', () => assertTypesWork(app));

  test('every entry point loads by import and by require, without the optional peers', async () => {
    for (const peer of Object.keys(manifest.peerDependenciesMeta)) {
      assert.ok(!existsSync(join(app, 'node_modules', peer)), `${peer} was installed`);
    }
    const source = `
      import { createRequire } from 'node:module';
      const require = createRequire(process.cwd() + '/');
      for (const entry of ${JSON.stringify(entries)}) {
        const [required, imported] = [require(entry), await import(entry)];
        if (Object.keys(imported).some((name) => required[name] !== imported[name])) throw new Error(entry);
        console.log(entry);
      }`;
    const { stdout, stderr } = await runProgram(source, { cwd: app });
    assert.deepEqual(stdout.trim().split('\n'), entries, stderr);
  });

  test('threads and pools work from it', async () => {
    writeFileSync(join(app, 'jobs.js'), 'export const echo = (queue) => queue.getSync(), double = (n) => 2 * n;');
    const source = `
      import { ProcessPoolExecutor, SharedQueue, startThread, toThread } from 'asyncio-ts/threads';
      const [jobs, queue] = [process.cwd() + '/jobs.js', new SharedQueue()];
      const thread = startThread(jobs, 'echo', [queue]);
      await queue.put(1);
      await thread.join();
      console.log(thread.result(), await toThread(jobs, 'double', 1), await new ProcessPoolExecutor().submit(jobs, 'double', 2));`;
    const { stdout, stderr } = await runProgram(source, { cwd: app, env: { NO_COLOR: '1' } });
    assert.equal(stdout, '1 2 4\n', stderr);
  });

  test('the main entry point loads no socket, process or thread module', async () => {
    const source = `
      const before = new Set(process.moduleLoadList);
      await import('asyncio-ts');
      const loaded = process.moduleLoadList.filter((name) => !before.has(name));
      console.log(loaded.filter((name) => /^NativeModule (net|tls|dgram|dns|http|child_process|worker_threads)$/.test(name)));`;
    assert.equal((await runProgram(source, { cwd: app })).stdout, '[]\n');
  });

  test('it is small and readable, and has no install script', () => {
    const folder = join(app, 'node_modules/asyncio-ts');
    const files = readdirSync(folder, { recursive: true }).filter((name) => statSync(join(folder, name)).isFile());
    assert.ok(files.length < 200, `${files.length} files`);
    const { scripts } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    assert.deepEqual(
      Object.keys(scripts).filter((name) => /^(prepare|(pre|post)?install)$/.test(name)),
      [],
    );
    assert.match(readFileSync(join(folder, 'dist/node/chunk-core.js'), 'utf8'), /^ {2}enqueue\(entry\) \{\n {4}this/m);
  });

  const bundle = async (contents, options) =>
    (
      await build({
        stdin: { contents, resolveDir: app },
        bundle: true,
        format: 'esm',
        platform: 'node',
        write: false,
        ...options,
      })
    ).outputFiles[0].text;

  test('a bundle of Queue and timeout runs, and holds no socket, process or thread code', async () => {
    const code = await bundle(`
      import { Queue, timeout } from 'asyncio-ts';
      await timeout(5, () => new Queue().get()).catch((error) => console.log(error.name));`);
    assert.doesNotMatch(code, /node:(net|tls|dgram|dns|http|child_process|worker_threads)/);
    writeFileSync(join(scratch, 'bundle.mjs'), code);
    assert.equal((await startNode([join(scratch, 'bundle.mjs')]).ended).stdout, 'TimeoutError\n');
  });

  for (const [name, condition, mostBytes, absent] of [
    ['deadline', 'node', 19_500, /class (Task|Future|Lock|Queue)\b/],
    ['deadline', 'bun', 17_500, /class (Task|Future|Lock|Queue)\b|undici/],
    ['Lock', 'node', 17_000, /class (Task|TaskScope|Future|Semaphore|Queue|InterruptibleScope)\b|undici/],
    ['shellQuote', 'node', 1000, /class /],
  ]) {
    test(`a bundle of ${name} for ${condition} holds only what that uses`, async () => {
      const [contents, conditions] = [`export { ${name} } from 'asyncio-ts';`, [condition, 'module']];
      assert.doesNotMatch((await bundle(contents, { conditions })).replace(/var (\w+) = class/g, 'class $1'), absent);
      const { length } = gzipSync(await bundle(contents, { conditions, minify: true }), { level: 9 });
      assert.ok(length < mostBytes, `${length} bytes`);
    });
  }

  for (const form of ['installed', 'bundled']) {
    test(`a second copy, ${form}, shares the scope, the loop and the errors`, async () => {
      const twin = join(app, 'node_modules', form);
      if (form === 'installed') cpSync(join(app, 'node_modules/asyncio-ts'), twin, { recursive: true });
      else writeFileSync(`${twin}.mjs`, await bundle("export * from 'asyncio-ts';", { minify: true }));
      const source = `
        import * as a from 'asyncio-ts';
        import * as b from '${form === 'installed' ? form : pathToFileURL(`${twin}.mjs`)}';
        const queue = new b.Queue();
        const error = await a.deadline(5, () => queue.get()).catch((error) => error);
        queue.putNowait('item');
        await a.sleep(1);
        const empty = await new b.Queue().get({ timeout: 0 }).catch((error) => error);
        const sameLoop = a.getRunningLoop() === b.getRunningLoop();
        console.log([a.Queue !== b.Queue, error instanceof b.TimeoutError, empty instanceof a.QueueEmpty, sameLoop, queue.qsize()].join());`;
      const { stdout, stderr } = await runProgram(source, { cwd: app });
      assert.deepEqual([stdout, stderr], ['true,true,true,true,1\n', '']);
    });
  }
});

ifLong(test)('installed from a git URL, it builds itself and has working types', needs('git'), async () => {
  // A repository of its own, so that the test sees uncommitted work and needs no history.
  const repository = join(scratch, 'repository');
  const sources = ['package.json', 'package-lock.json', 'tsconfig.json', '.gitignore', 'src', 'examples', 'scripts'];
  for (const name of sources) cpSync(join(root, name), join(repository, name), { recursive: true });
  const git = (...args) => command(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@invalid', ...args);
  await git('init', '--quiet');
  await git('add', '.');
  await git('commit', '--quiet', '--no-gpg-sign', '--message', 'The sources');
  await assertTypesWork(await install('from-git', `git+${pathToFileURL(repository)}`));
});
