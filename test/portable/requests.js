import { cancelOn, deadline, fetch as ourFetch, timeout } from 'asyncio-ts';
import { equal, failure, test, until } from './harness.js';

const stateOf = async (url, id) => (await fetch(`${url}/state?id=${id}`)).text();

/** Starts a request that is never answered, and cancels it once the server has it. */
async function hangsUp(url, cancelling) {
  const id = Math.random();
  const controller = new AbortController();
  const failed = failure(cancelling(controller.signal, `${url}/never?id=${id}`));
  await until(async () => (await stateOf(url, id)) === 'open');
  controller.abort();
  await failed;
  await until(async () => (await stateOf(url, id)) === 'closed');
}

test('our fetch gives a response', async ({ url }) => {
  equal(await deadline(30_000, async () => (await ourFetch(`${url}/hello`)).text()), 'hello');
});

test('our fetch hangs up when its caller is cancelled', ({ url }) =>
  hangsUp(url, (signal, never) => cancelOn(signal, () => ourFetch(never))));

test('the signal of a deadline hangs up the global fetch', ({ url }) =>
  hangsUp(url, (outer, never) => cancelOn(outer, () => deadline(30_000, (signal) => fetch(never, { signal })))));

test('a timeout ends the reading of a body from our fetch', async ({ url }) => {
  const error = await failure(timeout(100, async () => (await ourFetch(`${url}/endless`)).text()));
  equal(error.name, 'TimeoutError');
});
