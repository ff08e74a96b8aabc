import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EXAMPLE, load, PAGE, startGateway, startServices } from '../support/gateway.js';
import { ifSlow } from '../support/long.js';
import { needs } from '../support/needs.js';
import { until } from '../support/until.js';

async function start(t, deadline) {
  const services = await startServices();
  t.after(services.stop);
  const gateway = await startGateway(EXAMPLE, ['--upstream', services.url, '--deadline', deadline]);
  t.after(() => gateway.child.kill('SIGKILL'));
  const idle = () => until(async () => services.open === 0 && (await gateway.tasks()) === 1);
  return { services, gateway, idle };
}

test('it retries details, hedges prices, does without reviews, and gives up at its deadline', async (t) => {
  const { services, gateway, idle } = await start(t, '1500');
  const asked = new Set();
  services.statusOf = (service, id) => {
    const first = !asked.has(service + id);
    asked.add(service + id);
    if (id === 'flaky' && service === 'details' && first) return 503;
    if (id === 'missing') return service === 'details' ? 404 : undefined;
    const stalls = { hedged: service === 'prices' && first, unreviewed: service === 'reviews', stuck: true };
    return stalls[id] ? undefined : 200;
  };
  async function page(id) {
    const response = await fetch(`${gateway.origin}/products/${id}`);
    return response.ok ? response.json() : response.status;
  }
  assert.deepEqual(await page('1'), PAGE);
  const pages = await Promise.all(['flaky', 'hedged', 'unreviewed', 'missing', 'stuck'].map(page));
  assert.deepEqual(pages, [PAGE, PAGE, { ...PAGE, reviews: [] }, 404, 504]);
  await idle();
});

ifSlow(test)(
  'under wrk, with clients that leave, it ends with no upstream request and no task',
  needs('wrk'),
  async (t) => {
    // No deadline comes within this test, so only a client's leaving can end a request.
    const { services, gateway, idle } = await start(t, '600000');
    let left = 0;
    while (left < 20) left += (await load(gateway, services, 2)).left;
    await idle();
    gateway.child.kill('SIGTERM');
    assert.deepEqual(await gateway.ended, { signal: 'SIGTERM', stderr: '' });
  },
);

ifSlow(test)('with no upstream it serves from services of its own', async (t) => {
  const gateway = await startGateway(EXAMPLE, ['--deadline', '60000']);
  t.after(() => gateway.child.kill('SIGKILL'));
  const response = await until(() => fetch(`${gateway.origin}/products/1`).then((one) => one.ok && one));
  assert.deepEqual(await response.json(), PAGE);
});
