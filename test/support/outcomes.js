import { sleep, wait } from 'asyncio-ts';

/** A promise that the library knows nothing about, with its `resolve` and `reject`. */
export function gate() {
  const handles = {};
  const promise = new Promise((resolve, reject) => Object.assign(handles, { resolve, reject }));
  return { promise, ...handles };
}

/** Lets libuv take a turn, outside the library. */
export const foreignTurn = () => new Promise((resolve) => setImmediate(resolve));

/** Lets everything run that is ready, and what that makes ready. */
export async function settle() {
  for (let turn = 0; turn < 10; turn++) await sleep(0);
}

/** Waits for a task without passing on its error, and says how it ended. */
export async function ending(task) {
  await wait([task]);
  return task.cancelled() ? 'cancelled' : (task.exception()?.name ?? task.result());
}

/** Sleeps for good, and when cancelled takes `ms` to clean up. */
export async function slowToStop(ms, log) {
  try {
    await sleep(1e9);
  } finally {
    await sleep(ms);
    log?.push('cleaned up');
  }
}

/** Sleeps for good, and fails when cancelled. */
export const failOnCancel = (error) => sleep(1e9).catch(() => Promise.reject(error));

export async function failAfter(ms, error = new Error('failed')) {
  await sleep(ms);
  throw error;
}
