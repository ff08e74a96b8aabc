import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { ifLong, ifSlow } from '../support/long.js';
import { needs } from '../support/needs.js';
import { startNode } from '../support/program.js';
import { needsPythonManual, servePythonManual, serveSite } from '../support/site.js';

const start = (...args) => startNode(['build/examples/crawl/main.js', ...args], { timeout: 300_000 });

/** The crawler's findings, with `origin` cut from every URL. */
async function crawl(origin, path, ...flags) {
  const { stdout, stderr } = await start(origin + path, '--json', ...flags).ended;
  assert.equal(stderr, '');
  return JSON.parse(stdout.replaceAll(origin, ''));
}

/** Each route is HTML, or a function of the response. */
const routes = (table) => (request, response) => {
  const route = table[request.url];
  if (typeof route === 'function') route(response);
  else response.writeHead(route === undefined ? 404 : 200, { 'content-type': 'text/html' }).end(route);
};
const redirect = (location) => (response) => response.writeHead(302, { location }).end();
const typed = (type, body) => (response) => response.writeHead(200, { 'content-type': type }).end(body);

test('with no URL it finds the dead link and the hanging page of the bundled site', async () => {
  const { code, stdout } = await start().ended;
  assert.equal(code, 0);
  assert.match(stdout, /\/hangs\n {2}Timed out after 1000 ms, linked from \S+\/guide\/queues\n/);
  assert.match(stdout, /\/missing\n {2}HTTP 404, linked from \S+\/guide\/tasks\n5 pages, 2 broken links\n$/);
});

test('it honours redirects, base and fragments, and never leaves the origin', async (t) => {
  let visitsElsewhere = 0;
  const elsewhere = await serveSite(t, (_, response) => response.end(String(visitsElsewhere++)));
  const links = [
    'old',
    'new/#top',
    'loop',
    'away',
    'file',
    'moved',
    'gone',
    'gone#2',
    elsewhere,
    'mailto:a@b',
    'http://[',
  ];
  const origin = await serveSite(
    t,
    routes({
      '/': links.map((link) => `<A HREF="${link}">`).join(''),
      '/old': redirect('/new/'),
      '/new/': '<a href="a?x=1&amp;y=2"></a><base href="/deep/"><base href="/no/"><!-- <a href="comment"> -->',
      '/deep/a?x=1&y=2': '',
      '/loop': redirect('/loop'),
      '/away': redirect(elsewhere),
      '/moved': redirect('/nowhere'),
      '/file': typed('text/plain', '<a href="/not-a-link">'),
    }),
  );
  assert.deepEqual(await crawl(origin, '/'), {
    pages: ['/', '/deep/a?x=1&y=2', '/new/'],
    broken: [
      { url: '/gone', from: '/', reason: 'HTTP 404' },
      { url: '/loop', from: '/', reason: 'More than 20 redirects' },
      { url: '/moved', from: '/', reason: 'HTTP 404' },
    ],
  });
  assert.equal(visitsElsewhere, 0);
});

test('it reads a page in the charset of its mark, its header or its meta tag', async (t) => {
  const latin1 = (text) => Buffer.from(text, 'latin1');
  const pages = {
    '/header': typed('text/html; charset="koi8-r"', latin1('<a href="/\xd1">')),
    '/meta': typed('text/html', latin1('<meta charset="windows-1252"><a href="/\x80">')),
    '/mark': typed('text/html', Buffer.from('\ufeff<a href="/ü">', 'utf16le')),
    '/unknown': typed('text/html; charset=nonsense', '<a href="/é">'),
  };
  const index = Object.keys(pages).map((path) => `<a href="${path}">`);
  const { broken } = await crawl(await serveSite(t, routes({ '/': index.join(''), ...pages })), '/');
  assert.deepEqual(broken.map(({ url }) => decodeURI(url)).sort(), ['/é', '/ü', '/я', '/€']);
});

ifSlow(test)('the timeout covers a body that stalls, and concurrency is bounded', async (t) => {
  let open = 0;
  let most = 0;
  const slow = (response) => {
    most = Math.max(most, ++open);
    setTimeout(() => response.end(String(open--)), 20);
  };
  const paths = Array.from({ length: 12 }, (_, index) => `/${index}`);
  const origin = await serveSite(
    t,
    routes({
      ...Object.fromEntries(paths.map((path) => [path, slow])),
      '/': [...paths, '/stalls'].map((path) => `<a href="${path}">`).join(''),
      '/stalls': (response) => response.writeHead(200, { 'content-type': 'text/html' }).write('<p>'),
    }),
  );
  const { broken } = await crawl(origin, '/', '--concurrency', '3', '--timeout', '1500');
  assert.deepEqual(broken, [{ url: '/stalls', from: '/', reason: 'Timed out after 1500 ms' }]);
  assert.ok(most <= 3, `${most} at once`);
});

ifSlow(test)('a busy page is asked again when it says, and is broken only if it stays busy', async (t) => {
  const visits = {};
  const busy = (name, status, after, times) => (response) => {
    visits[name] = [...(visits[name] ?? []), Date.now()];
    if (visits[name].length > times) typed('text/html', '')(response);
    else response.writeHead(status, after === undefined ? {} : { 'retry-after': after }).end();
  };
  const pages = {
    '/seconds': busy('seconds', 429, '1', 1),
    '/date': busy('date', 503, new Date(0).toUTCString(), 2),
    '/unsaid': busy('unsaid', 429, undefined, 1),
    '/always': busy('always', 429, '0', Infinity),
    '/down': busy('down', 503, undefined, Infinity),
  };
  const index = Object.keys(pages).map((path) => `<a href="${path}">`);
  const found = await crawl(await serveSite(t, routes({ '/': index.join(''), ...pages })), '/');
  assert.deepEqual(found.pages, ['/', '/date', '/seconds', '/unsaid']);
  assert.deepEqual(
    found.broken.map(({ reason }) => reason),
    ['HTTP 429', 'HTTP 503'],
  );
  assert.deepEqual([visits.always.length, visits.down.length], [5, 1]);
  assert.ok(visits.seconds[1] - visits.seconds[0] >= 990);
});

test('with --strict, and only then, a broken link makes it exit with 1', async (t) => {
  const origin = await serveSite(t, routes({ '/': '<a href="/gone">', '/fine': '' }));
  const runs = [start(origin), start(origin, '--strict'), start(`${origin}/fine`, '--strict')];
  assert.deepEqual(
    (await Promise.all(runs.map(({ ended }) => ended))).map(({ code }) => code),
    [0, 1, 0],
  );
});

test('Ctrl-C prints what was found so far, and the process dies of the signal', async (t) => {
  const origin = await serveSite(t, routes({ '/': '<a href="/hangs">', '/hangs': () => crawler.child.kill('SIGINT') }));
  const crawler = start(origin, '--json');
  const { signal, stdout, stderr } = await crawler.ended;
  assert.deepEqual([signal, JSON.parse(stdout), stderr], ['SIGINT', { pages: [`${origin}/`], broken: [] }, '']);
});

ifSlow(test)('bad arguments get the reason and the usage', async () => {
  for (const [args, reason] of [
    [['example.invalid'], /Begin it with http/],
    [['--concurrency', '0'], /--concurrency needs a whole number/],
    [['--timeout', '5s'], /got "5s"/],
    [['--depth'], /--depth/],
  ]) {
    const { code, stderr } = await start(...args).ended;
    assert.equal(code, 2);
    assert.match(stderr, reason);
    assert.match(stderr, /Usage/);
  }
});

ifLong(test)('it agrees with wget on the Python manual', { ...needs('wget'), ...needsPythonManual() }, async (t) => {
  const origin = await servePythonManual(t);
  const folder = mkdtempSync(join(tmpdir(), 'crawl-'));
  t.after(() => rmSync(folder, { recursive: true }));
  const flags = ['-q', '-r', '-l', 'inf', '--follow-tags=a', '-nH', '--no-proxy', '-P', folder];
  await new Promise((resolve) => execFile('wget', [...flags, `${origin}/index.html`], resolve));
  const fetched = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.html'));

  const { pages, broken } = await crawl(origin, '/index.html', '--timeout', '120000');
  t.diagnostic(`${pages.length} pages`);
  assert.deepEqual(pages, fetched.map((name) => `/${name}`).sort());
  assert.ok(pages.length > 500);
  assert.deepEqual(
    broken.map(({ url }) => url),
    ['/whatsnew/changelog.html'],
  );
});
