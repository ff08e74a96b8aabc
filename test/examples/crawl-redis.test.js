import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { ifLong, ifSlow } from '../support/long.js';
import { needs } from '../support/needs.js';
import { startNode } from '../support/program.js';
import { DURABLE, startRedis } from '../support/redis.js';
import { needsPythonManual, servePythonManual, serveSite } from '../support/site.js';

const needsRedis = needs('redis-server');
const start = (url, ...flags) =>
  startNode(['build/examples/crawl/main.js', url, '--json', '--timeout', '120000', ...flags], { timeout: 300_000 });

async function findingsOf(crawler) {
  const { code, stdout, stderr } = await crawler.ended;
  assert.deepEqual([code, stderr], [0, '']);
  return JSON.parse(stdout);
}

async function redisFor(t, ...how) {
  const redis = await startRedis(...how);
  t.after(() => redis.stop());
  return redis;
}

/** Page n links to pages 2n and 2n + 1, and back to the first. Those from `site.size` up are missing. */
async function serveTree(t, size, onVisit) {
  const site = { size, visits: [] };
  site.origin = await serveSite(t, async (request, response) => {
    const page = Number(request.url.slice(1));
    site.visits.push(page);
    await onVisit?.(page);
    const links = [1, 2 * page, 2 * page + 1].map((link) => `<a href="/${link}">`).join('');
    response.writeHead(page < site.size ? 200 : 404, { 'content-type': 'text/html' }).end(links);
  });
  return site;
}

ifSlow(test)(
  'processes share the work, each prints all of it, and a later crawl starts afresh',
  needsRedis,
  async (t) => {
    const redis = await redisFor(t);
    let together = false;
    const site = await serveTree(t, 16, async () => {
      // The first page is held back until the others have put it too.
      while (!together) {
        const name = await redis.cli('GET', `crawl:current:${site.origin}/1`);
        together = /entries-added\n3\n/.test(await redis.cli('XINFO', 'STREAM', `asyncio:{${name}}:items`));
        await delay(20);
      }
    });
    const crawl = () => findingsOf(start(`${site.origin}/1`, '--redis', redis.url));
    const [first, ...others] = await Promise.all([crawl(), crawl(), crawl()]);
    assert.deepEqual([first.pages.length, first.broken.length, others], [15, 16, [first, first]]);
    assert.equal(site.visits.length, 31, 'each link is fetched once');

    site.size = 4;
    const later = await crawl();
    assert.deepEqual([later.pages.length, later.broken.length], [3, 4]);
    assert.match(await redis.cli('INFO', 'keyspace'), /keys=(\d+),expires=\1,/);
  },
);

ifLong(test)('a crawler that is killed loses no page', needsRedis, async (t) => {
  const redis = await redisFor(t);
  const site = await serveTree(t, 32, (page) => page === 5 && victim.child.kill('SIGKILL'));
  const victim = start(`${site.origin}/1`, '--redis', redis.url);
  assert.equal((await victim.ended).signal, 'SIGKILL');
  const { pages, broken } = await findingsOf(start(`${site.origin}/1`, '--redis', redis.url));
  assert.deepEqual([pages.length, broken.length], [31, 32]);
  assert.equal(site.visits.filter((page) => page === 1).length, 1, 'the crawl is resumed');
});

ifSlow(test)('a crawl outlasts a crash of Redis', needsRedis, async (t) => {
  const redis = await redisFor(t, DURABLE);
  let restarted;
  const site = await serveTree(t, 32, async (page) => {
    if (page !== 5) return;
    await redis.kill();
    restarted = delay(300).then(redis.start);
  });
  const { pages, broken } = await findingsOf(start(`${site.origin}/1`, '--redis', redis.url));
  await restarted;
  assert.deepEqual([pages.length, broken.length], [31, 32]);
});

test('a node of a cluster is refused, since the records of a crawl need one server', needsRedis, async (t) => {
  const redis = await redisFor(t, [], { cluster: true });
  const { code, stderr } = await start((await serveTree(t, 1)).origin, '--redis', redis.url).ended;
  assert.deepEqual([code, stderr], [1, 'Cannot use the Redis of --redis: it needs a single server\n']);
});

ifSlow(test)('a bad or unreachable --redis gets the reason, without the password', needsRedis, async (t) => {
  const redis = await redisFor(t);
  const { origin } = await serveTree(t, 1);
  await redis.kill();
  for (const [scheme, status, reason] of [
    ['redis', 1, /ECONNREFUSED/],
    ['http', 2, /--redis needs a URL/],
  ]) {
    const { code, stderr } = await start(origin, '--redis', `${scheme}://:hunter2@127.0.0.1:${redis.port}`).ended;
    assert.equal(code, status);
    assert.match(stderr, reason);
    assert.doesNotMatch(stderr, /hunter2/);
  }
});

ifLong(test)(
  'three crawlers find in the Python manual what one finds',
  {
    ...needsRedis,
    ...needsPythonManual(),
  },
  async (t) => {
    const redis = await redisFor(t);
    const url = `${await servePythonManual(t)}/index.html`;
    const crawlers = [start(url), ...[1, 2, 3].map(() => start(url, '--redis', redis.url))];
    const urls = ({ pages, broken }) => ({ pages, broken: broken.map((link) => link.url) });
    const [alone, ...shared] = (await Promise.all(crawlers.map(findingsOf))).map(urls);
    assert.ok(alone.pages.length > 500);
    assert.deepEqual(shared, [alone, alone, alone]);
  },
);
