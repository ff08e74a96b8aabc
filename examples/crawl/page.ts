import { isUtf8 } from 'node:buffer';
import { type HttpResponse, request } from 'asyncio-ts/http';
import { decodeBuffer } from 'encoding-sniffer';
import { Parser } from 'htmlparser2';

const MAX_REDIRECTS = 20;

export interface Page {
  /** Where the redirects ended. */
  url: string;
  /** Its links within its own origin. */
  links: string[];
}

/** Throws if the link is broken. Gives nothing for what is not HTML, or redirects off the site unless `mayLeave`. */
export async function fetchPage(link: string, mayLeave: boolean): Promise<Page | undefined> {
  let url = new URL(link);
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    using response = await request(url, { maxRedirects: 0 });
    const type = response.headers['content-type'] ?? '';
    if (response.ok && /^(text\/html|application\/xhtml\+xml)\b/i.test(type)) {
      return { url: url.href, links: linksIn(decode(await response.bytes(), type), url) };
    }
    if (response.ok) return undefined;

    const location = response.status < 400 ? response.headers.location : undefined;
    const target = location === undefined ? undefined : resolve(Buffer.from(location, 'latin1').toString(), url);
    if (target === undefined) throw Object.assign(new Error(`HTTP ${response.status}`), { pause: pauseOf(response) });
    if (target.origin !== url.origin && !mayLeave) return undefined;
    url = target;
  }
  throw new Error(`More than ${MAX_REDIRECTS} redirects`);
}

/** The milliseconds that a busy server asks us to wait. `Retry-After` is a number of seconds, or a date. */
function pauseOf({ status, headers: { 'retry-after': after = '' } }: HttpResponse): number | undefined {
  const pause = /^\d+$/.test(after) ? Number(after) * 1000 : Math.max(0, Date.parse(after) - Date.now());
  if (status === 429) return Number.isNaN(pause) ? 1000 : pause;
  return status === 503 && !Number.isNaN(pause) ? pause : undefined;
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
