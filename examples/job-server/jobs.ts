import { cancelOn, Queue, QueueEmpty, select } from 'asyncio-ts';
import { reply } from './resp.js';

const lists = new Map<string, Queue<string>>();

function listAt(key: string): Queue<string> {
  const list = lists.get(key) ?? new Queue<string>();
  lists.set(key, list);
  return list;
}

/** A cancelled `select` takes nothing, so a job is never spent on a client that has left. */
async function waitForJob(keys: string[], seconds: number, left: AbortSignal): Promise<string> {
  const queues = keys.map(listAt);
  try {
    const { queue, item } = await cancelOn(left, () => select(queues, { timeout: seconds * 1000 || null }));
    return reply.list([keys[queues.indexOf(queue)] as string, item]);
  } catch (error) {
    if (error instanceof QueueEmpty || left.aborted) return reply.list(null);
    throw error;
  }
}

function pop(keys: string[], seconds: number, left: AbortSignal): string | Promise<string> {
  if (!(seconds >= 0)) return reply.error('timeout is not a number of seconds');
  if (left.aborted) return reply.list(null);
  const ready = keys.find((key) => lists.get(key)?.qsize());
  return ready === undefined ? waitForJob(keys, seconds, left) : reply.list([ready, listAt(ready).getNowait()]);
}

/** Carries out one command and gives its reply, as a promise only if it has to wait. `left` aborts when the client has gone. */
export function execute([name = '', ...args]: string[], left: AbortSignal): string | Promise<string> {
  const [key, ...rest] = args;
  const misuse = reply.error(`wrong number of arguments for '${name.toLowerCase()}' command`);
  switch (name.toUpperCase()) {
    case 'PING':
      return key === undefined ? reply.status('PONG') : reply.bulk(key);
    case 'LLEN':
      return key === undefined || rest.length > 0 ? misuse : reply.integer(lists.get(key)?.qsize() ?? 0);
    case 'LPUSH':
      if (key === undefined || rest.length === 0) return misuse;
      for (const job of rest) listAt(key).putNowait(job);
      return reply.integer(listAt(key).qsize());
    case 'BRPOP':
      return rest.length === 0 ? misuse : pop(args.slice(0, -1), Number(args.at(-1)), left);
    default:
      return reply.error(`unknown command '${name.slice(0, 100)}'`);
  }
}
