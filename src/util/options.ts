// An option that has no effect raises a warning. It is no error, because programs that pass one must keep working.
import { show, type TimeoutOptions, timeoutOf } from './check.js';
import { warnOnce } from './warn.js';

/** Says once that `action` ignores the option `name`, and what to write. */
export function warnIgnoredOption(action: string, name: string, remedy: string): void {
  warnOnce('ASYNCIO_IGNORED_OPTION', `${action} ${name}`, `${action} ignores the option ${show(name)}. ${remedy}`);
}

/**
 * Warns about each option that is given and is not among the `known` ones.
 * @param remedies what to say for names that people bring from other APIs
 */
export function checkOptionNames(
  action: string,
  options: object | null | undefined,
  known: readonly string[],
  remedies?: Readonly<Record<string, string>>,
): void {
  if (typeof options !== 'object' || options === null) return;
  for (const name in options) {
    if (known.includes(name) || !Object.hasOwn(options, name) || Reflect.get(options, name) === undefined) continue;
    const remedy = remedies !== undefined && Object.hasOwn(remedies, name) ? remedies[name] : undefined;
    warnIgnoredOption(action, name, remedy ?? suggest(name, known));
  }
}

function suggest(name: string, known: readonly string[]): string {
  const plain = (text: string): string => text.toLowerCase().replace(/[_-]/g, '');
  const given = plain(name);
  const similar =
    known.find((one) => plain(one) === given) ??
    known.find((one) => given.length > 2 && (given.includes(plain(one)) || plain(one).includes(given)));
  if (similar !== undefined) return `Did you mean ${similar}?`;
  return known.length === 0 ? 'Leave it out.' : `Its options are ${known.join(', ')}.`;
}

const WAIT_OPTIONS = ['timeout', 'signal'];

/** {@link timeoutOf} for a wait that has no other options. */
export function timeLimitOf(action: string, options: TimeoutOptions | undefined): number {
  if (options === undefined) return Infinity;
  checkOptionNames(action, options, WAIT_OPTIONS);
  return timeoutOf(action, options);
}

/** For a call that takes no options, where people pass them out of habit. `call` shows it. */
export function checkNoOptions(action: string, options: unknown, call: string): void {
  if (options === undefined) return;
  const remedies = { timeout: `Write timeout(ms, () => ${call}).`, signal: `Write cancelOn(signal, () => ${call}).` };
  // A function that is passed on as a callback gets arguments that are not meant for it.
  if (typeof options === 'object' && options !== null && ('timeout' in options || 'signal' in options)) {
    checkOptionNames(action, options, [], remedies);
  }
}
