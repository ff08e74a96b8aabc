// A link checker. `crawl.ts` has the concurrency, and `shared.ts` spreads it over several processes.
import { Queue, run } from 'asyncio-ts';
import { readArguments } from './arguments.js';
import { crawl, type Finding, type Link } from './crawl.js';
import { serveDemoSite } from './demo-site.js';

const { url, json, strict, redis, concurrency, timeout } = readArguments();
const pages = new Set<string>();
const brokenLinks = new Map<string, Link & { reason: string }>();

function showStatus(text: string): void {
  if (process.stderr.isTTY && !json) process.stderr.write(`\r${text}\x1b[K`);
}

function note(finding: Finding): void {
  if ('page' in finding) pages.add(finding.page);
  else brokenLinks.set(finding.broken.url, finding.broken);
}

function report(): void {
  showStatus('');
  const broken = [...brokenLinks.values()].sort((a, b) => (a.url < b.url ? -1 : 1));
  if (broken.some((link) => strict || link.from === null)) process.exitCode = 1;
  if (json) {
    console.log(JSON.stringify({ pages: [...pages].sort(), broken }, null, 2));
    return;
  }
  for (const { url, from, reason } of broken) console.log(`${url}\n  ${reason}${from ? `, linked from ${from}` : ''}`);
  console.log(`${pages.size} pages, ${broken.length} broken links`);
}

await run(async () => {
  const start = url ?? `http://127.0.0.1:${(await serveDemoSite()).port}/`;
  await using shared = redis === undefined ? undefined : await (await import('./shared.js')).share(redis, start);
  const queue = shared ?? new Queue<Link>();

  async function record(finding: Finding): Promise<void> {
    note(finding);
    await shared?.record(finding);
    showStatus(`${pages.size} pages, ${brokenLinks.size} broken, ${await queue.qsize()} queued`);
  }

  try {
    await crawl(start, queue, { concurrency, timeout, record });
  } finally {
    // Ctrl-C cancels this task, so it too prints what was found.
    for (const finding of (await shared?.findings()) ?? []) note(finding);
    report();
  }
});
