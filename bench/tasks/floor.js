// No library at all: the least that any design pays to run native async functions, each with an AsyncLocalStorage
// value of its own. There is no task object, scope, timer or error.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';

const storage = new AsyncLocalStorage();

export async function spawn(size, whileWaiting) {
  const wakers = [];
  const keep = (resolve) => wakers.push(resolve);
  const body = async () => {
    await new Promise(keep);
  };
  let left = size;
  const count = () => left--;
  const start = (index) => {
    storage.enterWith(index);
    body().then(count, count);
  };
  for (let index = 0; index < size; index++) new AsyncResource('floor').runInAsyncScope(start, null, index);
  whileWaiting();
  for (let index = 0; index < size; index++) wakers[index] = await wakers[index]();
  while (left > 0) await undefined;
}

export const cancel = spawn;
