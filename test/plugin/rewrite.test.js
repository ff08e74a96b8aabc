import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import { esbuild } from 'asyncio-ts/plugin';
import { build, transformSync } from 'esbuild';
import { captureContext, createStorage } from '../../build/compiled/host/browser/context.js';
import { root, startNode } from '../support/program.js';
import { rewritten, transformed } from './rewritten.js';

const storage = createStorage();

/** Runs the body of a function in the scope `mine`, after rewriting it. `scope()` gives the current one. */
function runRewritten(body, ...args) {
  const fn = new Function('scope', 'given', rewritten(body));
  return storage.enter(captureContext(), 'mine', () => fn(storage.get, ...args));
}

const CASES = {
  'lines without semicolons': [
    `const seen = []
     let count = 0
     const later = Promise.resolve()
     later.then(() => seen.push(scope()))
     return (async () => {
       await count++
       [1].forEach(() => seen.push(scope()))
       return seen
     })()`,
    ['mine', 'mine'],
  ],
  'minified code': [
    'return(async()=>{try{await(0,Promise.reject())}catch{return[scope(),await`a`]}})()',
    ['mine', 'a'],
  ],
  'a directive': [
    'return (async function () { "use strict"\n await 0; return [this, scope()] })()',
    [undefined, 'mine'],
  ],
  'super and arguments': [
    `class A { name() { return 'a' } }
     return new (class extends A { async m() { await 0; return [super.name(), arguments[0], scope()] } })().m(1)`,
    ['a', 1, 'mine'],
  ],
  'a returned sequence': ['return (async () => { return await 0, scope() })()', 'mine'],
  'an optional chain that stops early': ['return [given?.a.then(scope).b, given?.then(scope)]', [undefined, undefined]],
  'spread callbacks': ['return Promise.resolve().then(...[scope])', 'mine'],
  'a function that is used before it is declared': [
    'return (async () => { await 0; return inner(); function inner() { return scope() } })()',
    'mine',
  ],
  'a function that cannot be rewritten, which gets no scope': [
    'return (async () => { function twice() {} var twice; await 0; return scope() })()',
    undefined,
  ],
};

for (const [name, [body, expected]] of Object.entries(CASES)) {
  test(`the plugin copes with ${name}`, async () => {
    assert.deepEqual(await runRewritten(body), expected);
    assert.equal(storage.get(), undefined);
  });
}

test('a catch method of something that is no promise gets the very function that it was given', () => {
  const schema = { catch: (fallback) => [schema, fallback] };
  assert.deepEqual(runRewritten('return given.catch(scope)', schema), [schema, storage.get]);
});

test('an awaited proxy is asked for nothing but then', async () => {
  const strict = new Proxy({}, { get: (_, key) => (key === 'then' ? undefined : assert.fail(String(key))) });
  assert.equal(await runRewritten('return (async () => (await given) === given)()', strict), true);
});

test('a rewritten function still runs where it is sent as text', async () => {
  const fn = runRewritten('return async (a) => (await Promise.resolve(a).then((b) => b + 1)) * 2');
  assert.equal(await runInNewContext(`(${fn})(1)`), 4);
});

test('TypeScript and JSX stay what they were', () => {
  const source =
    'export const f = async <T,>(a: T): Promise<unknown> => <b>{(await a!) as string}</b> satisfies object;';
  const { code } = transformSync(rewritten(source, '/app/page.tsx'), { loader: 'tsx' });
  assert.match(code, /createElement\("b", null, \$asyncio\(await \$asyncio\(a, 1\)\)/);
});

test('a file is rewritten once at most, and not at all if nothing in it is async', () => {
  assert.equal(transformed(rewritten('async function f() { await 0 }')), undefined);
  assert.equal(transformed('export const text = "async";'), undefined);
});

test('no line moves, and the source map leads back to each name', () => {
  const source = 'async function f() {\n  for await (const x of first()) await second(x);\n}\n';
  const { code, map } = transformed(source);
  for (const name of ['first', 'second']) {
    const { originalLine, originalColumn } = new SourceMap(map).findEntry(1, code.split('\n')[1].indexOf(name));
    assert.deepEqual([originalLine, originalColumn], [1, source.split('\n')[1].indexOf(name)]);
  }
});

test('a file that cannot be parsed is named in a warning', () => {
  assert.throws(() => transformed('async function {', '/app/odd.js'), /could not parse \/app\/odd\.js.*no scope/);
});

test('esbuild rewrites a build for browsers, and leaves a build for Node alone', async () => {
  const isRewritten = async (platform) => {
    const entryPoints = [join(root, 'node_modules/p-limit/index.js')];
    const { outputFiles } = await build({ entryPoints, platform, write: false, plugins: [esbuild()] });
    return outputFiles[0].text.includes('$asyncio');
  };
  assert.deepEqual([await isRewritten('browser'), await isRewritten('node')], [true, false]);
});

test('without its peers, the plugin says what to install', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'asyncio-ts-peers-'));
  t.after(() => rmSync(folder, { recursive: true }));
  cpSync(join(root, 'dist/node'), folder, { recursive: true, filter: (path) => !/types$|\.map$/.test(path) });
  const { stderr } = await startNode(['-e', 'require("./plugin.js").vite()'], { cwd: folder, env: { NODE_PATH: '' } })
    .ended;
  assert.match(stderr, /Run npm install --save-dev unplugin oxc-parser magic-string$/m);
});
