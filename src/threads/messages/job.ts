// Threads share no functions, so code is named by its module and export.
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { InvalidStateError } from '../../core/errors.js';
import { show } from '../../util/check.js';
import { type Envelope, unwrap, wrap } from './envelope.js';

/** A module, as a URL or an absolute path. Usually `new URL('./jobs.js', import.meta.url)`. */
export type ModuleUrl = URL | string;

/** @internal */
export type Job = [href: string, exportName: string, args: Envelope<readonly unknown[]>, dropsResult?: true];

const EXAMPLE_URL = "new URL('./jobs.js', import.meta.url)";
const modules = new Map<string, Record<string, unknown>>();
const loading = new Set<string>();

/**
 * `call` shows the right call, with `%` for the module.
 * @internal
 */
export function checkModule(call: string, module: unknown): string {
  if (module instanceof URL) return module.href;
  if (typeof module === 'string' && isAbsolute(module)) return pathToFileURL(module).href;
  if (typeof module === 'string' && /^[a-z][a-z\d+.-]*:/i.test(module)) return module;
  const why =
    typeof module === 'function'
      ? 'A function cannot cross to another thread: export it from a module, and write'
      : 'A relative path or a package name would mean something else there. Use import.meta.resolve, or write';
  const action = call.slice(0, call.indexOf('('));
  throw new TypeError(`${action} needs a module's URL but got ${show(module)}. ${why} ${rightCall(call)}.`);
}

function rightCall(call: string): string {
  return call.replace('%', EXAMPLE_URL);
}

/** @internal */
export function makeJob(call: string, module: unknown, exportName: unknown, args: readonly unknown[]): Job {
  const href = checkModule(call, module);
  if (typeof exportName !== 'string') {
    throw new TypeError(`The name of an export must be a string, not ${show(exportName)}. Write ${rightCall(call)}.`);
  }
  if (loading.has(href)) {
    throw new InvalidStateError(
      `${href} starts a job on itself as it loads, and so would each of its workers, without end. ` +
        'Move the function that the job runs to a module of its own.',
    );
  }
  return [href, exportName, wrap(args)];
}

/**
 * Runs a job that has just arrived in this thread or process.
 * @internal
 */
export async function perform([href, exportName, args, dropsResult]: Job): Promise<unknown> {
  const namespace = modules.get(href) ?? (await load(href));
  // Node cannot always list the exports of a CommonJS module, but they are all on its default.
  const { default: common } = namespace;
  const holder = !(exportName in namespace) && Object.hasOwn(Object(common), exportName) ? common : namespace;
  const fn = (holder as Record<string, unknown>)[exportName];
  if (typeof fn === 'function') {
    const result = await fn(...unwrap(args));
    return dropsResult ? undefined : result;
  }
  const names = Object.keys(namespace).filter((name) => typeof namespace[name] === 'function');
  throw new TypeError(
    `${href} exports no function named ${show(exportName)}. Write "export function ${exportName}" there` +
      (names.length > 0 ? `, or name one of: ${names.join(', ')}.` : '.'),
  );
}

async function load(href: string): Promise<Record<string, unknown>> {
  loading.add(href);
  try {
    const namespace = await import(href);
    modules.set(href, namespace);
    return namespace;
  } catch (error) {
    const { code, url } = (error ?? {}) as { code?: unknown; url?: unknown };
    if (code !== 'ERR_MODULE_NOT_FOUND' || String(url ?? href) !== href) throw error;
    const message = `Cannot find the module ${href}. Name the file as it is when the program runs: ${EXAMPLE_URL}.`;
    throw Object.assign(new Error(message, { cause: error }), { code });
  } finally {
    loading.delete(href);
  }
}
