// The forms in which users give headers, and the check that keeps each on its own line.
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { show } from '../../util/check.js';

/** The value of a header. A list is sent as several lines. */
export type HeaderValue = string | number | readonly string[];

/** Headers as an object, or as pairs, which a `Headers` or a `Map` gives. An `undefined` value is left out. */
export type HeadersLike = Readonly<Record<string, HeaderValue | undefined>> | Iterable<readonly [string, HeaderValue]>;

/** Headers by lower-case name. */
export type HeaderTable = Record<string, string | string[]>;

/** Copies `headers` into a table. Throws for a name or a value that could break out of its line. */
export function checkedHeaders(action: string, headers: HeadersLike | undefined): HeaderTable {
  const table: HeaderTable = {};
  if (headers === undefined) return table;
  const fault = (): TypeError =>
    new TypeError(`${action} needs headers but got ${show(headers)}. Pass an object such as { accept: 'text/html' }.`);
  if (typeof headers !== 'object' || headers === null) throw fault();
  for (const pair of Symbol.iterator in headers ? headers : Object.entries(headers)) {
    if (!Array.isArray(pair) || pair.length !== 2) throw fault();
    const [name, value] = pair;
    if (value === undefined) continue;
    validateHeaderName(name);
    const key = name.toLowerCase();
    const text = Array.isArray(value) ? value.map((one) => checkedValue(name, one)) : checkedValue(name, value);
    table[key] = Object.hasOwn(table, key) ? [table[key] ?? [], text].flat() : text;
  }
  return table;
}

function checkedValue(name: string, value: unknown): string {
  if (typeof value !== 'string' && typeof value !== 'number') {
    throw new TypeError(`The header ${name} got ${show(value)}. Pass a string, a number or a list of strings.`);
  }
  validateHeaderValue(name, `${value}`);
  return `${value}`;
}
