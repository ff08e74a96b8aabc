import type { IncomingMessage, ServerResponse } from 'node:http';
import { createTask } from '../../core/loop/loop.js';
import { currentScope } from '../../core/scope/context.js';
import { DoneWatcher } from '../../core/task/future.js';
import type { Task } from '../../core/task/task.js';
import { asChildOf } from '../../tasks/interruptible/children.js';
import {
  checkHangUp,
  type InterruptibleOptions,
  type InterruptOption,
  interruptible,
} from '../../tasks/interruptible/interruptible.js';
import { checkFunction, checkOptions, show } from '../../util/check.js';
import { checkOptionNames, warnIgnoredOption } from '../../util/options.js';
import { ServerConnection } from '../server/connection.js';
import { answerFailure, asHttpError, isAboutTheConnection, reportFailure, taskNameOf } from '../server/failure.js';
import { carrierOf, clientHasLeft, hasEnded } from '../server/versions.js';

/** Fastify wraps Node's request and response, and keeps each as `raw`. After `hijack`, it runs no more for that request. */
type Wrapped<T> = T & { raw?: T; hijack?(): unknown };

/** The options of {@link taskHandler}. */
export interface TaskHandlerOptions extends InterruptOption {
  /** With `interruptible`, which HTTP requests of other libraries a cancellation hangs up, as for `deadline`. */
  hangUp?: InterruptibleOptions<unknown>['hangUp'];
}

const USE_MIDDLEWARE = 'Put taskMiddleware({ deadline: ms }) ahead of it, or deadline(ms, () => ...) inside.';

/**
 * Makes a handler for `node:http`, Express or Fastify that runs `handler` as a task, and cancels it if the client
 * leaves before the response is ended. If the client has already left, `handler` never runs. Middleware or a hook that
 * is cancelled does not pass its request on.
 *
 * An error goes where the framework expects it: to Express's `next`, or to Fastify's error handler, which also sends
 * what `handler` returns. With `node:http` alone, errors are answered and reported as by `serve`.
 */
export function taskHandler<
  Args extends unknown[] = [request: IncomingMessage, response: ServerResponse],
  This = unknown,
>(
  handler: (this: This, ...args: Args) => unknown,
  options?: TaskHandlerOptions,
): (this: This, ...args: Args) => undefined;
export function taskHandler(
  handler: (...args: unknown[]) => unknown,
  options?: TaskHandlerOptions,
): (...args: never[]) => unknown {
  checkFunction('taskHandler', handler);
  if (options !== undefined) checkOptions('taskHandler', options, '{ interruptible: true }');
  checkOptionNames('taskHandler', options, ['interruptible', 'hangUp'], {
    deadline: USE_MIDDLEWARE,
    timeout: USE_MIDDLEWARE,
  });
  const hangUp = options?.hangUp;
  checkHangUp('taskHandler', hangUp);
  if (hangUp !== undefined && !options?.interruptible)
    warnIgnoredOption('taskHandler', 'hangUp', 'Add interruptible: true.');
  const asWork = (run: () => unknown) => (options?.interruptible ? () => interruptible(run, { hangUp }) : run);
  if (handler.length > 3) {
    throw new TypeError(
      `taskHandler got a function of ${handler.length} parameters, which Express takes for an error handler. ` +
        'Wrap only routes and middleware: (request, response, next) => ...',
    );
  }
  return function (this: unknown, request: Wrapped<IncomingMessage>, response: Wrapped<ServerResponse>, next: unknown) {
    const raw = response?.raw ?? response;
    if (typeof raw?.setHeader !== 'function') {
      throw new TypeError(
        `A taskHandler needs Node's response but got ${show(response)}. Give it to a server to call.`,
      );
    }
    const incoming = raw === response ? request : (request.raw as IncomingMessage);
    const task: Task<unknown> = asChildOf(
      currentScope(),
      createTask(
        asWork(() => {
          // Should a cancellation get stuck, the warning then quotes the user's function and not this one.
          task.scope.work = handler;
          return handler.call(this, request, response, next);
        }),
        { name: taskNameOf(incoming) },
      ),
    );
    const outcome = supervise(task, incoming, response);
    // Fastify goes on when a promise resolves, so a hook that takes `done` must not be given one.
    if (raw !== response && (handler.length < 3 || typeof next !== 'function')) return outcome;
    outcome.catch((error) => {
      if (typeof next === 'function') {
        // Express takes a missing error, or the word "route", for an order to go on.
        next(error && typeof error === 'object' ? error : new Error(`The handler threw ${show(error)}`));
      } else {
        if (!hasEnded(raw)) answerFailure(raw, error);
        reportFailure(task, error);
      }
    });
    return undefined;
  };
}

/** Ties `task` to its client, and gives its result, or the error that the client is yet to be told of. */
function supervise(task: Task<unknown>, request: IncomingMessage, reply: Wrapped<ServerResponse>): Promise<unknown> {
  const response = reply.raw ?? reply;
  const connection = ServerConnection.of(carrierOf(request));
  const inFlight = { onClose: () => hasEnded(response) || task.cancel('The client left') };
  if (clientHasLeft(request)) inFlight.onClose();
  else connection.add(inFlight);
  return new Promise((resolve, reject) => {
    new DoneWatcher(task.root, task, ({ state, outcome }) => {
      connection.delete(inFlight);
      task.markSeen();
      if (state === 'fulfilled') return resolve(outcome);
      const cancelled = state === 'cancelled';
      if (clientHasLeft(request) && (cancelled || isAboutTheConnection(outcome))) {
        // A hook that did not finish, such as one that checks credentials, must not pass for one that agreed.
        reply.hijack?.();
        return resolve(undefined);
      }
      if (!hasEnded(response)) return reject(cancelled ? asHttpError(outcome) : outcome);
      reportFailure(task, outcome);
      resolve(undefined);
    });
  });
}
