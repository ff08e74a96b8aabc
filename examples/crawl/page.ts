import { isUtf8 } from 'node:buffer';
import { decodeBuffer } from 'encoding-sniffer';
import { Parser } from 'htmlparser2';

const MAX_REDIRECTS = 20;
const MAX_PAGE_BYTES = 64 * 2 ** 20;

export interface Page {
  /** Where the redirects ended. */
  url: string;
  /** Its links within its own origin. */
  links: string[];
}

/** Throws if the link is broken. Gives nothing for what is not HTML, or redirects off the site unless `mayLeave`. */
export async function fetchPage(link: string, mayLeave: boolean, signal: AbortSignal): Promise<Page | undefined> {
  let url = new URL(link);
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await fetch(url, { signal, redirect: 'manual' });
    const type = response.headers.get('content-type') ?? '';
    if (response.ok && /^(text\/html|application\/xhtml\+xml)\b/i.test(type)) {
      return { url: url.href, links: linksIn(decode(await read(response), type), url) };
    }
    await response.body?.cancel();
    if (response.ok) return undefined;

    const location = response.status < 400 ? response.headers.get('location') : null;
    const target = location === null ? undefined : resolve(Buffer.from(location, 'latin1').toString(), url);
    if (target === undefined) throw new Error(`HTTP ${response.status}`);
    if (target.origin !== url.origin && !mayLeave) return undefined;
    url = target;
  }
  throw new Error(`More than ${MAX_REDIRECTS} redirects`);
}

async function read(response: Response): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_PAGE_BYTES) throw new Error(`Larger than ${MAX_PAGE_BYTES / 2 ** 20} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** As a browser does: by the byte-order mark, else the header, else `<meta>`, else a guess. */
function decode(bytes: Buffer, contentType: string): string {
  const declared = contentType.match(/charset\s*=\s*["']?([^"';\s]+)/i)?.[1];
  return decodeBuffer(bytes, {
    ...(declared && { transportLayerEncodingLabel: declared }),
    defaultEncoding: isUtf8(bytes) ? 'utf-8' : 'windows-1252',
  });
}

function linksIn(html: string, page: URL): string[] {
  const hrefs = new Set<string>();
  let base: URL | undefined;
  new Parser({
    onopentag(name, { href }) {
      if (href === undefined) return;
      if (name === 'a') hrefs.add(href.replace(/#.*/s, ''));
      if (name === 'base') base ??= resolve(href, page) ?? page;
    },
  }).end(html);
  const urls = [...hrefs].flatMap((href) => resolve(href, base ?? page) ?? []);
  return urls.filter((url) => url.protocol === page.protocol && url.host === page.host).map((url) => url.href);
}

/** The absolute URL, without its fragment. */
export function resolve(href: string, base?: URL): URL | undefined {
  const url = URL.canParse(href, base?.href) ? new URL(href, base) : undefined;
  if (url !== undefined) url.hash = '';
  return url;
}
