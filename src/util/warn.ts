import { warn } from '../host/index.js';

/** Beyond this many different warnings, they stop. */
const MOST_WARNINGS = 1000;
const raised = new Set<string>();

/** Raises a warning, unless one with this `code` and `key` has been raised before. */
export function warnOnce(code: `ASYNCIO_${string}`, key: string, message: string, detail?: string): void {
  const id = `${code} ${key}`;
  if (raised.has(id) || raised.size >= MOST_WARNINGS) return;
  raised.add(id);
  warn(message, code, detail);
}
