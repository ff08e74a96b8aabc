// Tells our cancellations from real errors, also when other code has wrapped them.
import { CancelledError, RECORD } from '../errors.js';

/** What the library knows of a cancellation that it has made. */
export interface CancellationRecord {
  /** The first scope that it cancelled. */
  origin: object | undefined;
  /** Whether it has come out of another caller's scope. See `leaks.ts`. */
  leaked: boolean;
  /** Whether it was thrown into a client such as openai, which may wrap it. */
  givenToClient: boolean;
}

/** The `code` of the error with which a request is hung up. Some clients keep only that when they wrap it. */
export const HUNG_UP = 'ASYNCIO_HUNG_UP';

/** A user's error may have getters that throw, and may be any value. */
function read(error: unknown, key: PropertyKey): unknown {
  try {
    return (error as Record<PropertyKey, unknown> | undefined)?.[key];
  } catch {
    return undefined;
  }
}

/** The record of `error`, if it is a cancellation that the library has made, and not one of the user's. */
export function recordOf(error: unknown): CancellationRecord | undefined {
  const record = read(error, RECORD);
  return typeof record === 'object' ? (record as CancellationRecord) : undefined;
}

/** From now on, a scope that this cancellation has reached takes any wrapper around it for the cancellation itself. */
export function noteGivenToClient(error: CancelledError): void {
  const record = recordOf(error);
  if (record !== undefined) record.givenToClient = true;
}

/** `error` and its chain of causes. It stops at a `TimeoutError`, whose cause is a cancellation that is over. */
function causesOf(error: unknown): unknown[] {
  const chain = new Set<unknown>();
  for (let link = error; typeof link === 'object' && link !== null && !chain.has(link); link = read(link, 'cause')) {
    if (read(link, 'name') === 'TimeoutError') break;
    chain.add(link);
  }
  return [...chain];
}

/** The errors that `Promise.any`, or a client's loop of retries, has collected in `error`. */
function membersOf(error: unknown): unknown[] {
  const errors = read(error, 'errors');
  return Array.isArray(errors) ? errors : [];
}

/** Whether `error` is or wraps any `CancelledError`, or the failure of a request that was hung up. */
export function wrapsCancellation(error: unknown): boolean {
  return causesOf(error).some((link) => link instanceof CancelledError || read(link, 'code') === HUNG_UP);
}

/**
 * The cancellation of ours that has caused `error`, if one has. Where a client has kept only the `code` of a hung-up
 * request, that client's error stands in for it.
 */
export function cancellationIn(error: unknown): CancelledError | undefined {
  const members = membersOf(error);
  const links = members.length > 0 && members.every(wrapsCancellation) ? members.flatMap(causesOf) : causesOf(error);
  const found = links.find((link) => read(link, RECORD)) ?? links.find((link) => read(link, 'code') === HUNG_UP);
  return found as CancelledError | undefined;
}

/** Whether a cancellation of ours has had any part in `error`. */
export function involvesCancellation(error: unknown): boolean {
  return [error, ...membersOf(error)].some((one) => cancellationIn(one) !== undefined);
}

/** Whether `error` has the name that clients give to the failure of a call whose signal has aborted. */
export function looksAborted(error: unknown): boolean {
  const names = [read(error, 'name'), read(read(error, 'constructor'), 'name')];
  return names.some((name) => typeof name === 'string' && /AbortError$|^Cancell?edError$/.test(name));
}

/** Whether `error` says no more than that a cancellation has happened. A user's own wrapper around one says more. */
export function isBareCancellation(error: unknown): boolean {
  const members = membersOf(error);
  return (members.length > 0 ? members : [error]).every((one) => {
    if (cancellationIn(one) === undefined) return false;
    const byFetch = read(one, 'name') === 'TypeError' && /^(fetch failed|terminated)$/.test(`${read(one, 'message')}`);
    return byFetch || looksAborted(one) || read(one, 'code') === HUNG_UP;
  });
}
