/** Names a request without its query or credentials, which may be secret. */
export function describeRequest(method: string, url: string): string {
  try {
    const { origin, pathname } = new URL(url);
    return `${method} ${origin === 'null' ? url.split(':')[0] : origin + pathname}`;
  } catch {
    // A page may use a relative URL.
    return /^\/(?!\/)/.test(url) ? `${method} ${url.split(/[?#]/)[0]}` : method;
  }
}
