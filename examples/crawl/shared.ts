// One crawl shared by several processes. `crawl.ts` acknowledges a link only after it has recorded the page and put
// the page's links, so when a process is killed, another one repeats just the links that it held.
import { randomUUID } from 'node:crypto';
import { createClient, ErrorReply } from '@redis/client';
import { QueueShutDown, retry, wrapFuture } from 'asyncio-ts';
import { RedisQueue } from 'asyncio-ts/redis';
import type { Finding, Link } from './crawl.js';

const LEASE = 10_000;
const PAUSE = 200;
/** How long the findings of a finished crawl stay, for the processes that have yet to print them. */
const KEEP_SECONDS = 3600;
const DELETE_IF_EQUAL = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end";

/** Connects for the crawl's own records, or ends the process with the reason. */
async function connect(url: string) {
  let wasReady = false;
  const socket = { reconnectStrategy: () => wasReady && PAUSE };
  // An error also rejects the commands that it concerns.
  const redis = createClient({ url, socket, disableOfflineQueue: true }).on('error', () => {});
  try {
    await redis.connect();
    if ((await redis.info('cluster')).includes('cluster_enabled:1')) throw new Error('it needs a single server');
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    console.error(`Cannot use the Redis of --redis: ${message || code}`);
    process.exit(1);
  }
  wasReady = true;
  return redis;
}

/** Waits out a restart of Redis, as the queue does. Every command here is safe to repeat. */
function persist<T>(command: () => Promise<T>): Promise<T> {
  const when = (error: unknown): boolean => !(error instanceof ErrorReply) || error.message.startsWith('LOADING');
  return retry(() => wrapFuture(command()), { attempts: Infinity, maxDelay: PAUSE, when });
}

/** Joins the unfinished crawl of `start`, or begins one. Gives a queue for `crawl`, and the findings of all. */
export async function share(url: string, start: string) {
  const redis = await connect(url);
  const current = `crawl:current:${start}`;
  const proposed = `crawl:${randomUUID()}`;
  const name = (await redis.set(current, proposed, { condition: 'NX', GET: true })) ?? proposed;
  const [claims, found] = [`${name}:claims`, `${name}:findings`];
  const queue = await RedisQueue.connect<Link & { ticket: string }>({ url, name, lease: LEASE });

  async function record(finding: Finding): Promise<void> {
    await persist(() => redis.sAdd(found, JSON.stringify(finding)));
  }

  return {
    record,
    findings: async () => (await persist(() => redis.sMembers(found))).map((text) => JSON.parse(text) as Finding),
    qsize: () => queue.qsize(),
    taskDone: () => queue.taskDone(),
    join: () => queue.join(),

    async put(link: Link): Promise<void> {
      await queue.put({ ...link, ticket: randomUUID() }).catch((error) => {
        // The others have finished the crawl meanwhile.
        if (!(error instanceof QueueShutDown)) throw error;
      });
    },

    /** Several processes may put one URL. The first ticket to claim it keeps it, also when it is delivered again. */
    async *[Symbol.asyncIterator](): AsyncGenerator<Link> {
      for await (const { ticket, ...link } of queue) {
        const claim = () => redis.multi().hSetNX(claims, link.url, ticket).hGet(claims, link.url).execTyped();
        const [, owner] = await persist(claim);
        if (owner === ticket) yield link;
        else await queue.taskDone();
      }
    },

    /** The crawl is finished, so the next one of this site starts afresh. */
    async shutdown(): Promise<void> {
      for (const { item, reason } of await queue.deadLetters()) {
        if (item) await record({ broken: { url: item.url, from: item.from, reason } });
      }
      const retire = () => redis.multi().eval(DELETE_IF_EQUAL, { keys: [current], arguments: [name] });
      await persist(() => retire().expire(claims, KEEP_SECONDS).expire(found, KEEP_SECONDS).exec());
      await queue.delete();
    },

    async [Symbol.asyncDispose](): Promise<void> {
      await queue.close();
      if (redis.isOpen) redis.destroy();
    },
  };
}
