import { InvalidStateError, nameError } from '../core/errors.js';

/** What went wrong. `REFUSED` stands for any other error that Redis replied with. */
export type RedisQueueErrorCode =
  | 'MISSING_CLIENT'
  | 'UNREACHABLE'
  | 'AUTH'
  | 'WRONG_TYPE'
  | 'SETTINGS'
  | 'FORMAT'
  | 'OUT_OF_MEMORY'
  | 'DATA_LOST'
  | 'REFUSED';

/** Redis cannot be used for the queue, lock or limiter. It never holds the password. */
export class RedisQueueError extends Error {
  /** The kind of cause, for a program to act on. */
  readonly code: RedisQueueErrorCode;

  constructor(code: RedisQueueErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }

  static {
    nameError(RedisQueueError, 'RedisQueueError');
  }
}

/** A lease ended while its holder was at work, so another process may have the item or the lock now. */
export class LeaseLostError extends Error {
  static {
    nameError(LeaseLostError, 'LeaseLostError');
  }
}

/** @internal */
export function leaseLost(what: string): LeaseLostError {
  return new LeaseLostError(
    `The lease of ${what} was lost, so another process may hold it now. ` +
      'Pass a longer lease if this process can be blocked, or cut off from Redis, for that long.',
  );
}

/** @internal */
export function closedHandle(type: string): Error {
  return new InvalidStateError(`The ${type} is closed. Connect again, or close it only once its tasks have ended.`);
}

/** Replies of a server that is starting, busy, failing over or moving a slot. */
const PASSING =
  /^(LOADING|BUSY|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|READONLY|NOREPLICAS|MISCONF|UNBLOCKED|MOVED|ASK|ERR max number of clients)\b/;
const REMEDIES: Record<string, string> = {
  READONLY: 'Give the address of the primary',
  MOVED: 'It is part of a cluster, so pass a url, or a client from createCluster',
};

/**
 * Turns whatever the client threw into our error. Only `UNREACHABLE` is worth another try.
 * @internal
 */
export function explain(thrown: unknown, server: string): RedisQueueError {
  if (thrown instanceof RedisQueueError) return thrown;
  const error = thrown as NodeJS.ErrnoException;
  // A server that does not know AUTH quotes its arguments. For the same reason a reply is never kept as the cause.
  const text = (error.message || error.code || error.name)
    .replace(/,? with args beginning.*| script: (\w{40}|on @user_script).*/s, '')
    .replace(/[.?]$/, '');
  const [, code, ours] = /^QUEUE_(WRONG_TYPE|SETTINGS|FORMAT) (.*)/s.exec(text) ?? [];
  if (ours !== undefined) return new RedisQueueError(code as RedisQueueErrorCode, `${ours}.`);
  if (/^(NOPERM|ERR The user executing the script|ERR ACL failure)\b/.test(text)) {
    const remedy = "Allow the user the keys asyncio:* and the commands in the manual's page on Redis";
    return new RedisQueueError('AUTH', `${server} denied access: ${text}. ${remedy}.`);
  }
  if (/^(WRONGPASS|NOAUTH|ERR AUTH|ERR invalid password)\b/.test(text)) {
    return new RedisQueueError('AUTH', `${server} denied access: ${text}. Check the user name and the password.`);
  }
  if (isReply(error)) {
    if (!PASSING.test(text)) return new RedisQueueError('REFUSED', `${server} refused: ${text}.`);
    const remedy = REMEDIES[text.split(' ')[0] as string] ?? 'Try again later, or see its log';
    return new RedisQueueError('UNREACHABLE', `${server} cannot serve the queue now: ${text}. ${remedy}.`);
  }
  const message = `Cannot reach ${server}: ${text}. Check the address, and that the server is running.`;
  return new RedisQueueError('UNREACHABLE', message, error.code === undefined ? undefined : { cause: error });
}

/**
 * Whether `error` is the server's reply with that code. Under Jest it belongs to another realm, and is no `Error`.
 * @internal
 */
export function replied(error: unknown, code: string): boolean {
  return (error as Partial<Error> | null | undefined)?.message?.startsWith(`${code} `) === true;
}

/**
 * Whether the server sent `error`. It goes by name, because the user's client may come from another copy of the package.
 * @internal
 */
export function isReply(error: object): boolean {
  const parent = Object.getPrototypeOf(error) as object | null;
  return parent !== null && (parent.constructor.name === 'ErrorReply' || isReply(parent));
}
