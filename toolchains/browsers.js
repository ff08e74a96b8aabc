// The package in Chromium, through each bundler.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after, describe, test } from 'node:test';
import * as asyncio from 'asyncio-ts/plugin';
import * as vite from 'vite';
import { root } from '../scripts/tools.js';
import { startChromium } from '../test/support/chromium.js';
import { startSlowServer } from '../test/support/slow-server.js';
import { BUNDLERS } from './bundlers.js';

const folder = mkdtempSync(join(tmpdir(), 'asyncio-ts-browsers-'));
function write(name, text) {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), text);
}
const copy = (from, to = from) => cpSync(join(root, from), join(folder, to), { recursive: true });
const pageOf = (script) =>
  `<!doctype html><link rel="icon" href="data:,"><script type="module" src="./${script}"></script>`;

copy('toolchains/browser', '.');
for (const name of ['test/portable', 'conformance']) copy(name);
for (const name of ['package.json', 'dist']) copy(name, `node_modules/asyncio-ts/${name}`);
write('package.json', '{ "type": "module" }');
const afterAwait = 'async (fn) => { await 0; return fn(); }';
write('node_modules/module-package/package.json', '{ "type": "module", "main": "index.js" }');
write('node_modules/module-package/index.js', `export const afterAwait = ${afterAwait};`);
write('node_modules/commonjs-package/package.json', '{ "main": "index.js" }');
write('node_modules/commonjs-package/index.js', `exports.afterAwait = ${afterAwait};`);

const upstream = await startSlowServer();
const browser = await startChromium();
const LOOPBACK = { host: '127.0.0.1', port: 0 };
const proxy = { '/upstream': { target: upstream.url, rewrite: (path) => path.replace('/upstream', '') } };
after(async () => {
  await browser.close();
  upstream.stop();
  rmSync(folder, { recursive: true, force: true });
});

/** Opens a page of `server`. `problems` collects what the page throws or writes to its console as a warning or an error. */
async function open(t, server, path = '') {
  const page = await browser.newPage();
  t.after(() => page.close().then(() => server.close()));
  page.setDefaultTimeout(20_000);
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.stack));
  page.on('console', (message) => /warning|error/.test(message.type()) && problems.push(message.text()));
  await page.goto(server.resolvedUrls.local[0] + path);
  return { page, problems };
}

async function passes(t, { page, problems }, atLeast, expectedProblem = /(?!)/) {
  const results = await page.evaluate('globalThis.results');
  assert.ok(results?.length >= atLeast, problems.join('\n'));
  for (const { name, error } of results) await t.test(name, () => assert.equal(error, undefined));
  assert.deepEqual(
    problems.filter((problem) => !expectedProblem.test(problem)),
    [],
  );
}

let builds = 0;
async function build(bundler, entry, options) {
  const name = `out-${++builds}`;
  await BUNDLERS[bundler]({ folder, entry, outdir: join(folder, name), ...options });
  write(`${name}/index.html`, pageOf('main.js'));
  return join(folder, name);
}

const quiet = { root: folder, configFile: false, logLevel: 'silent' };
const serve = (outDir) => vite.preview({ ...quiet, build: { outDir }, preview: { ...LOOPBACK, proxy } });

describe('the sample', { timeout: 180_000 }, () => {
  for (const bundler of Object.keys(BUNDLERS)) {
    test(`built by ${bundler}`, async (t) =>
      passes(t, await open(t, await serve(await build(bundler, 'sample.js'))), 7));
  }

  test('in a worker', async (t) => passes(t, await open(t, await serve(await build('Vite', 'worker.js'))), 7));

  for (const entry of ['sample.js', 'worker.js']) {
    test(`as ${entry} in Vite's dev server`, async (t) => {
      write('index.html', pageOf(entry));
      const optimizeDeps = { entries: ['sample.js'] };
      const server = await vite.createServer({ ...quiet, plugins: [asyncio.vite()], optimizeDeps, server: LOOPBACK });
      await passes(t, await open(t, await server.listen()), 7);
    });
  }
});

test("the portable tests pass, and give CPython's recorded traces", { timeout: 180_000 }, async (t) => {
  await passes(t, await open(t, await serve(await build('Vite', 'portable.js'))), 40, /ASYNCIO_NO_HANG_UP/);
});

test('without the plugin, nothing fails in silence', { timeout: 180_000 }, async (t) => {
  await passes(t, await open(t, await serve(await build('Vite', 'without-plugin.js', { plugin: false }))), 5);
});

test('the library replaces no global and no method of Promise', async (t) => {
  const { page } = await open(t, await serve(await build('esbuild', 'sample.js')));
  await page.evaluate('globalThis.results');
  const replaced = await page.evaluate(() =>
    [Promise, Promise.resolve, Promise.all, Promise.prototype.then, fetch, setTimeout, queueMicrotask, addEventListener]
      .map(String)
      .filter((text) => !text.includes('[native code]')),
  );
  assert.deepEqual(replaced, []);
});

test('the entry points load as they are, as in a dev server, where no bundler has left out the parts for Node', async (t) => {
  write('node_modules/asyncio-ts/dist/browser/index.html', '<!doctype html>');
  const { page } = await open(t, await serve('node_modules/asyncio-ts/dist/browser'));
  for (const name of ['index', 'lowlevel', 'testing', 'http'])
    await page.evaluate(`import('/${name}.js').then(() => {})`);
  const failure = await page.evaluate(
    "import('/index.js').then((aio) => aio.createSubprocessExec('ls')).catch(String)",
  );
  assert.match(failure, /Run it on Node/);
});

test('a build for a server is left alone', async () => {
  for (const [bundler, options] of [
    ['Vite', { ssr: true }],
    ['webpack', { target: 'node' }],
  ]) {
    const code = readFileSync(join(await build(bundler, 'sample.js', options), 'main.js'), 'utf8');
    assert.ok(code.includes('two tasks each keep') && !code.includes('__asyncio1'), bundler);
  }
});

function typeCheck(...args) {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const { status, stdout } = spawnSync(process.execPath, [tsc, ...args], { cwd: folder, encoding: 'utf8' });
  assert.deepEqual([status, stdout], [0, '']);
}

test('the types need no @types/node', () => {
  const options = '--noEmit --strict --target es2022 --lib es2022,dom --module esnext --moduleResolution bundler'.split(
    ' ',
  );
  typeCheck(...options, '--skipLibCheck', 'types.ts');
  typeCheck(...options, '--customConditions', 'browser', 'types.ts');
});

describe('examples/search', { timeout: 180_000 }, () => {
  const example = join(root, 'examples/search');
  async function start(t) {
    const options = { root: example, cacheDir: join(folder, 'cache'), logLevel: 'silent', server: LOOPBACK };
    const opened = await open(t, await (await vite.createServer(options)).listen());
    const { page } = opened;
    // The mock server answers by the clock. This holds every request but the last, however slow the machine is.
    const held = [];
    await page.route(/\/api\/cities\?q=(?!san$)/, (route) => void held.push(route));
    const type = (key) => Promise.all([page.waitForRequest(/\/api\/cities/), page.getByLabel('City').press(key)]);
    return { ...opened, type, held };
  }

  test('it type-checks', () => typeCheck('--project', example));

  test('each keystroke cancels the request before it, and only the last answer is ever shown', async (t) => {
    const { page, problems, type, held } = await start(t);
    await page.evaluate(() => {
      globalThis.shown = new Set();
      const note = () => globalThis.shown.add(document.querySelector('ul')?.dataset.query);
      new MutationObserver(note).observe(document.body, { subtree: true, childList: true, attributes: true });
    });
    const hungUp = [];
    page.on('requestfailed', (request) => hungUp.push(new URL(request.url()).search));
    for (const key of 'san') await type(key);
    await page.getByText('Santiago').waitFor();
    assert.deepEqual(await page.locator('ol b').allTextContents(), ['answered', 'cancelled', 'cancelled']);
    assert.deepEqual(hungUp, ['?q=s', '?q=sa']);
    for (const route of held) await route.fulfill({ json: [{ name: 'Stale', zone: 'UTC' }] });
    await type('t');
    assert.equal(await page.locator('ul').count(), 0);
    assert.deepEqual(await page.evaluate('[...shown].filter(Boolean)'), ['san']);
    assert.deepEqual(problems, []);
  });

  test('unmounting hangs up the request and leaves no task', async (t) => {
    const { page, problems, type } = await start(t);
    await type('s');
    await page.getByText('1 task running').waitFor();
    await Promise.all([page.waitForEvent('requestfailed'), page.getByRole('button', { name: 'Unmount' }).click()]);
    await page.getByText('0 tasks running').waitFor();
    assert.deepEqual([await page.locator('ol b').allTextContents(), problems], [['cancelled'], []]);
  });
});
