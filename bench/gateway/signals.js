// The gateway example with AbortSignals passed by hand. It clears each timer, and aborts only what is still running.
import { setTimeout as sleep } from 'node:timers/promises';
import { failure, get, limit, servePages } from './peer.js';

async function details(id, signal) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await get('details', id, signal);
    } catch (error) {
      if (attempt === 3 || signal.aborted || error.status === 404) throw error;
      await sleep(10 * 2 ** attempt, undefined, { signal });
    }
  }
}

/** Unlike `AbortSignal.any`, this is undone at once, which is faster. */
function follow(signal) {
  const controller = new AbortController();
  const abort = () => controller.abort(signal.reason);
  signal.addEventListener('abort', abort);
  return [controller, () => signal.removeEventListener('abort', abort)];
}

async function price(id, signal) {
  const [controller, unfollow] = follow(signal);
  let timer;
  let hedged = false;
  try {
    const first = get('prices', id, controller.signal);
    const second = new Promise((resolve) => {
      timer = setTimeout(resolve, limit / 4);
      first.catch(resolve);
    }).then(() => {
      hedged = true;
      return get('prices', id, controller.signal);
    });
    return await Promise.any([first, second]);
  } finally {
    clearTimeout(timer);
    unfollow();
    if (hedged) controller.abort();
  }
}

async function reviews(id, signal) {
  const [controller, unfollow] = follow(signal);
  const timer = setTimeout(() => controller.abort(), limit / 2);
  try {
    return await get('reviews', id, controller.signal);
  } catch (error) {
    if (controller.signal.aborted && !signal.aborted) return [];
    throw error;
  } finally {
    clearTimeout(timer);
    unfollow();
  }
}

servePages(async (id, controller) => {
  const { signal } = controller;
  const timer = setTimeout(() => controller.abort(failure(504)), limit);
  try {
    const parts = await Promise.all([details(id, signal), price(id, signal), reviews(id, signal)]);
    return { details: parts[0], price: parts[1], reviews: parts[2] };
  } catch (error) {
    controller.abort(error);
    throw signal.reason;
  } finally {
    clearTimeout(timer);
  }
});
