// A server runs for months under one scope, which must keep nothing of the work that has ended in it.

import { once } from 'node:events';
import http from 'node:http';
import { after, test } from 'node:test';
import * as aio from 'asyncio-ts';
import { request } from 'asyncio-ts/http';
import { ifLong, ifSlow } from '../../support/long.js';
import { assertRetainsNothing, countObjects } from '../../support/retention.js';
import { strictRun } from '../../support/virtual.js';

const { any, deadline, sleep } = aio;
const INTERRUPTIBLE = { interruptible: true };
const soon = () => sleep(0);
const never = () => new Promise(() => {});
const fails = () => Promise.reject(new Error('failed'));
const collect = async (items) => {
  for await (const _ of items);
};

const server = http.createServer(({ url }, response) => (url === '/reset' ? response.destroy() : response.end('ok')));
await once(server.listen(0, '127.0.0.1'), 'listening');
after(() => server.close().closeAllConnections());
const url = `http://127.0.0.1:${server.address().port}`;

const { signal } = new AbortController();
const [queue, keys, news] = [new aio.Queue(), new aio.KeyedLock(), new aio.Broadcast()];
const [limiter, shared] = [new aio.RateLimiter(100, 1), new aio.ReadWriteLock()];
const WORK = {
  deadlines: () => Promise.allSettled([deadline(1e6, soon), deadline(0, never), deadline(1e6, fails)]),
  'a wait that runs out': () => Promise.allSettled([deadline(0, () => queue.get()), queue.get({ timeout: 1, signal })]),
  groups: () => aio.taskGroup((group) => group.start((ready) => ready()), INTERRUPTIBLE),
  'a group that is left behind': () => deadline(1, () => aio.gather([never, soon]), { fallback() {} }),
  combinators: () => aio.gather([() => aio.race([soon, never], INTERRUPTIBLE), () => aio.shield(soon)]),
  hedges: () => any([fails, soon, never], { stagger: 1e6, ...INTERRUPTIBLE }),
  map: () => collect(aio.map([1, 2], soon, { concurrency: 2, ...INTERRUPTIBLE })),
  retries: () => aio.retry((attempt) => (attempt === 1 ? fails() : soon()), { delay: 0, timeout: 1e6 }),
  signals: () => aio.cancelOn(signal, () => aio.withSignal(() => aio.createTask(soon, { signal }))),
  locks: (key) => Promise.all([1, 2].map(() => keys.hold(key, () => limiter.hold(() => shared.write.hold(soon))))),
  async 'a subscription in merged batches'(item) {
    const subscription = news.subscribe();
    await news.publish(item);
    for await (const _ of aio.batch(aio.merge([subscription, queue]), { size: 1, within: 1e6 })) break;
    subscription[Symbol.dispose]();
  },
  'node:http': async () => once((await once(http.get(url), 'response'))[0].resume(), 'end'),
  request: async () => (await request(url)).text(),
};

for (const [name, work] of Object.entries(WORK)) {
  const define = name === 'deadlines' ? test : ifSlow(test);
  define(`nothing is left of ${name}`, () => strictRun(() => assertRetainsNothing(work), INTERRUPTIBLE));
}

ifLong(test)('nothing is left of fetch', () => {
  const work = () => Promise.allSettled([fetch(url).then((response) => response.text()), fetch(`${url}/reset`)]);
  // undici drops its cleared timers twice a second, and lets go of a response in a finalizer, which a count sets off.
  const letUndiciCleanUp = () => sleep(600).then(countObjects);
  return strictRun(() => assertRetainsNothing(work, letUndiciCleanUp), INTERRUPTIBLE);
});
