// The side of a threadsafe handle that calls.

import { detached } from '../../core/scope/context.js';
import type { Future } from '../../core/task/future.js';
import { ExternalFuture } from '../../tasks/wrap-future.js';
import { show } from '../../util/check.js';
import { wrap } from '../messages/envelope.js';
import { explainCloning } from '../messages/errors.js';
import { deliver, unreadable } from '../messages/outcome.js';
import { disposedError, type ThreadsafeHandle } from './owner.js';
import {
  type CallReply,
  type CallRequest,
  Claim,
  claim,
  type HandleAddress,
  listen,
  newChannelName,
  sendRequest,
  sharedWord,
} from './protocol.js';

function addressOf(action: string, handle: unknown): HandleAddress {
  const { channel, closed } = (handle ?? {}) as Partial<HandleAddress>;
  if (typeof channel !== 'string' || !ArrayBuffer.isView(closed)) {
    throw new TypeError(
      `${action} needs a threadsafe handle but got ${show(handle)}. In the thread that has the function, ` +
        `write const handle = threadsafe(fn), send that here, and call ${action}(handle, argument).`,
    );
  }
  if (Atomics.load(closed, 0) === 1) throw disposedError();
  return { channel, closed };
}

function post(action: string, { channel }: HandleAddress, request: CallRequest): void {
  try {
    sendRequest(channel, request);
  } catch (error) {
    throw explainCloning(error, `the arguments of ${action}`);
  }
}

/**
 * Has the loop that made `handle` call its function with copies of `args`. One thread's calls keep their order.
 * @throws {InvalidStateError} if the handle was disposed of.
 */
export function callSoonThreadsafe<A extends unknown[]>(handle: ThreadsafeHandle<A>, ...args: A): void {
  post('callSoonThreadsafe', addressOf('callSoonThreadsafe', handle), { type: 'call', args: wrap(args) });
}

/**
 * Runs the function of `handle` as a task on the loop that made it, and gives a future of its outcome.
 * Cancelling the future cancels that task, without waiting for its clean-up.
 * @throws {InvalidStateError} if the handle was disposed of.
 */
export function runThreadsafe<A extends unknown[], R>(handle: ThreadsafeHandle<A, R>, ...args: A): Future<R> {
  const address = addressOf('runThreadsafe', handle);
  const replyTo = newChannelName();
  const word = sharedWord();
  let answered = false;
  const onReply = (reply: CallReply): void => {
    answered = true;
    if ('cancelled' in reply) future.cancel('The task in the other thread was cancelled');
    else deliver(reply, future);
  };
  const channel = detached(() => listen(replyTo, onReply, (error) => onReply(unreadable(error))));
  try {
    post('runThreadsafe', address, { type: 'run', args: wrap(args), replyTo, claim: word });
    if (Atomics.load(address.closed, 0) === 1 && claim(word, Claim.Withdrawn)) throw disposedError();
  } catch (error) {
    channel.close();
    throw error;
  }
  const future = new ExternalFuture<unknown>('a task in another thread');
  future.listen({
    wake() {
      channel.close();
      if (!answered && !claim(word, Claim.Withdrawn)) sendRequest(address.channel, { type: 'cancel', replyTo });
    },
  });
  return future as Future<R>;
}
