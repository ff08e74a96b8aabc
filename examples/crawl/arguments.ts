import { parseArgs } from 'node:util';
import { resolve } from './page.js';

const USAGE = `Usage: npm start -- [URL] [--concurrency N] [--timeout MS] [--json] [--strict] [--redis URL]
Checks the links of the site at URL, or of a small bundled site. With --strict, any broken link makes it exit with 1.
Processes that are given the same URL and the same Redis share one crawl.`;

function wholeNumber(flag: string, text: string, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= most) return Number(text);
  throw new Error(`${flag} needs a whole number from 1 to ${most} but got "${text}".`);
}

function parse() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      concurrency: { type: 'string', default: '8' },
      timeout: { type: 'string' },
      json: { type: 'boolean', default: false },
      strict: { type: 'boolean', default: false },
      redis: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const [text, extra] = positionals;
  if (extra !== undefined) throw new Error(`Give one URL, not "${extra}" as well.`);
  const url = text === undefined ? undefined : resolve(text);
  if (text !== undefined && !/^https?:$/.test(url?.protocol ?? '')) {
    throw new Error(`"${text}" is not a web address. Begin it with http:// or https://.`);
  }
  if (values.redis !== undefined && !/^rediss?:$/.test(resolve(values.redis)?.protocol ?? '')) {
    throw new Error('--redis needs a URL such as redis://localhost:6379.');
  }
  return {
    ...values,
    url: url?.href,
    concurrency: wholeNumber('--concurrency', values.concurrency, 100_000),
    timeout: wholeNumber('--timeout', values.timeout ?? (url ? '10000' : '1000'), Number.MAX_SAFE_INTEGER),
  };
}

/** Reads the command line, or ends the process with the reason and the usage. */
export function readArguments(): ReturnType<typeof parse> {
  try {
    return parse();
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    process.exit(2);
  }
}
