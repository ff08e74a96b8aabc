import { CancelledError, Queue, TimeoutError, taskGroup, timeout, withSignal } from 'asyncio-ts';
import { fetchPage } from './page.js';

export interface Link {
  url: string;
  /** A page that holds the link, or `null` for the first URL. */
  from: string | null;
}

export interface Findings {
  pages: Set<string>;
  broken: (Link & { reason: string })[];
}

export interface CrawlOptions {
  concurrency: number;
  timeout: number;
  onProgress(queued: number): void;
}

/** Checks every link that can be reached from `start` within its origin. If cancelled, `findings` has what was found. */
export async function crawl(start: string, findings: Findings, options: CrawlOptions): Promise<void> {
  const queue = new Queue<Link>();
  const seen = new Set([start]);
  queue.putNowait({ url: start, from: null });

  async function check(link: Link): Promise<void> {
    const page = await timeout(options.timeout, () =>
      withSignal((signal) => fetchPage(link.url, link.from === null, signal)),
    );
    if (page === undefined) return;
    findings.pages.add(page.url);
    seen.add(page.url);
    for (const url of page.links) {
      if (seen.has(url)) continue;
      seen.add(url);
      queue.putNowait({ url, from: page.url });
    }
  }

  async function work(): Promise<void> {
    for await (const link of queue) {
      try {
        await check(link);
      } catch (error) {
        if (error instanceof CancelledError) throw error;
        findings.broken.push({ ...link, reason: explain(error as Error) });
      }
      queue.taskDone();
      options.onProgress(queue.qsize());
    }
  }

  await taskGroup(async (group) => {
    for (let worker = 0; worker < options.concurrency; worker++) group.createTask(work);
    await queue.join();
    queue.shutdown();
  });
}

/** `fetch` says only "fetch failed", and puts the reason in the cause. */
function explain(error: Error): string {
  const cause = error instanceof TimeoutError ? undefined : (error.cause as NodeJS.ErrnoException | undefined);
  return cause?.message || cause?.code || error.message;
}
