// A route that lets a TimeoutError escape has waited too long for something, which is a 504 and not a 500.
// The error's message names what it waited for, such as an internal URL or a query, so no client may see that.
import { TimeoutError } from '../../core/errors.js';
import { errorsOf } from '../../tasks/errors-of.js';
import { phraseOf } from '../message/errors.js';

const STATUS = { value: 504, writable: true, configurable: true };

/** Whether `error` is a `TimeoutError`, or a group of nothing else, to which the app has given no other status. */
export function isInnerTimeout(error: unknown): error is Error {
  if (!(error instanceof Error) || !errorsOf(error).every((one) => one instanceof TimeoutError)) return false;
  const { status = 504, statusCode = 504 } = error as { status?: unknown; statusCode?: unknown };
  return status === 504 && statusCode === 504;
}

/** Gives `error` the status 504 if it is an inner timeout, under both names that frameworks read. */
export function withStatus<E>(error: E): E {
  if (!isInnerTimeout(error) || !Object.isExtensible(error)) return error;
  return Object.defineProperties(error, { status: STATUS, statusCode: STATUS });
}

/** For a framework that sends an error's message to the client. The `cause` is the timeout itself. */
export function withoutDetails(error: unknown): unknown {
  return isInnerTimeout(error) ? withStatus(new TimeoutError(phraseOf(504), { cause: error })) : error;
}
