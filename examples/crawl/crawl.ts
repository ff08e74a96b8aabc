import { isCancellation, retry, taskGroup, timeout } from 'asyncio-ts';
import { fetchPage } from './page.js';

export interface Link {
  url: string;
  /** A page that holds the link, or `null` for the first URL. */
  from: string | null;
}

/** A page that was read, or a link that is broken. */
export type Finding = { page: string } | { broken: Link & { reason: string } };

/** What the crawl needs of a queue. A `Queue` has it, and so has a `RedisQueue`. */
export interface LinkQueue extends AsyncIterable<Link> {
  put(link: Link): Promise<void>;
  taskDone(): void | Promise<void>;
  join(): Promise<void>;
  shutdown(): void | Promise<void>;
}

export interface CrawlOptions {
  concurrency: number;
  timeout: number;
  record(finding: Finding): void | Promise<void>;
}

const pauseAfter = (error: unknown): number | undefined => (error as { pause?: number }).pause;
const RETRIES = { attempts: 5, delay: pauseAfter, maxDelay: 60_000, when: (e: unknown) => pauseAfter(e) !== undefined };

/** Checks every link that can be reached from `start` within its origin. */
export async function crawl(start: string, queue: LinkQueue, options: CrawlOptions): Promise<void> {
  const seen = new Set([start]);
  await queue.put({ url: start, from: null });

  async function check(link: Link): Promise<void> {
    const attempt = () => timeout(options.timeout, () => fetchPage(link.url, link.from === null));
    const page = await retry(attempt, RETRIES).catch(async (error): Promise<undefined> => {
      if (isCancellation(error)) throw error;
      // When every address of a host fails, Node's error has a code and no message.
      await options.record({ broken: { ...link, reason: error.message || `${error.code}` } });
    });
    if (page === undefined) return;
    seen.add(page.url);
    await options.record({ page: page.url });
    for (const url of page.links) {
      if (seen.has(url)) continue;
      seen.add(url);
      await queue.put({ url, from: page.url });
    }
  }

  async function work(): Promise<void> {
    for await (const link of queue) {
      await check(link);
      await queue.taskDone();
    }
  }

  await taskGroup(async (group) => {
    for (let worker = 0; worker < options.concurrency; worker++) group.createTask(work);
    await queue.join();
    await queue.shutdown();
  });
}
