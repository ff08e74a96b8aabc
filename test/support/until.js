import { sleep } from 'asyncio-ts';

/** Waits until `condition`, which may be async, gives something true, and gives that. It fails after half a minute. */
export async function until(condition) {
  for (const deadline = performance.now() + 30_000; performance.now() < deadline; await sleep(2)) {
    const result = await condition();
    if (result) return result;
  }
  throw new Error(`This never came true: ${condition}`);
}

/** Lets libuv poll some times, by when all that was sent on loopback has arrived. For showing that nothing happens. */
export async function afterPolls() {
  for (let turn = 0; turn < 20; turn++) await new Promise((resolve) => setImmediate(resolve));
}
