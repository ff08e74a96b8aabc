// A link checker. `crawl.ts` has the concurrency.
import { run } from 'asyncio-ts';
import { readArguments } from './arguments.js';
import { crawl, type Findings } from './crawl.js';
import { serveDemoSite } from './demo-site.js';

const { url, json, ...limits } = readArguments();
const findings: Findings = { pages: new Set(), broken: [] };

function showStatus(text: string): void {
  if (process.stderr.isTTY && !json) process.stderr.write(`\r${text}\x1b[K`);
}

function onProgress(queued: number): void {
  showStatus(`${findings.pages.size} pages, ${findings.broken.length} broken, ${queued} queued`);
}

function report(): void {
  showStatus('');
  const broken = findings.broken.toSorted((a, b) => (a.url < b.url ? -1 : 1));
  if (json) {
    console.log(JSON.stringify({ pages: [...findings.pages].sort(), broken }, null, 2));
    return;
  }
  for (const { url, from, reason } of broken) console.log(`${url}\n  ${reason}${from ? `, linked from ${from}` : ''}`);
  console.log(`${findings.pages.size} pages, ${broken.length} broken links`);
}

await run(async () => {
  using demo = url === undefined ? await serveDemoSite() : undefined;
  try {
    await crawl(url ?? (demo?.url as string), findings, { ...limits, onProgress });
  } finally {
    // Ctrl-C cancels this task, so it too prints what was found.
    report();
  }
});
if (findings.broken.some((link) => link.from === null)) process.exitCode = 1;
