import type { ServerResponse } from 'node:http';
import { checkHangUp } from '../../tasks/interruptible/interruptible.js';
import { checkDuration, checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';
import {
  awaitHonoNext,
  awaitNext,
  type FastifyReply,
  type HonoContext,
  intercept,
  type KoaContext,
  type NestContext,
  type Observable,
  passOn,
} from './frameworks.js';
import type { RequestSettings, RequestSummary } from './request-task.js';

/** The options of {@link taskMiddleware}. */
export interface TaskMiddlewareOptions {
  /** The milliseconds in which a response must begin, or else the client gets 504. By default there is no limit. */
  deadline?: number | null | undefined;
  /** The longest silence, in milliseconds, between two writes of a response. It is also the default of `deadline`. */
  idle?: number | null | undefined;
  /** The milliseconds in which a response must end, counted from the arrival of its request. */
  total?: number | null | undefined;
  /** How many milliseconds a cancelled route has for its clean-up. The default, 0, allows only what needs no real wait. */
  grace?: number | undefined;
  /** Whether a route is cancelled when its client leaves. A function decides that as each request arrives. The default is true. */
  cancelOnLeave?: boolean | ((request: RequestSummary) => boolean) | undefined;
  /** Which of a cancelled route's own HTTP requests hang up, as with `deadline`. The default is all. */
  hangUp?: boolean | ((request: { method: string; url: string }) => boolean) | undefined;
}

/** Middleware for Express, Koa and Hono, a plugin or an `onRequest` hook for Fastify, and an interceptor for NestJS. */
export interface TaskMiddleware {
  (context: object, next: object): Promise<void>;
  (request: object, response: object, next: () => void): void;
  /** NestJS calls this. */
  intercept<T>(context: object, next: { handle(): T }): Promise<T>;
}

const OPTIONS = ['deadline', 'idle', 'total', 'grace', 'cancelOnLeave', 'hangUp'];
const REMEDIES = {
  timeout: 'Write deadline.',
  interruptible: 'Its requests always are. Put what must finish in uncancellable(fn).',
};
const USAGE =
  'Write app.use(taskMiddleware()), in Fastify app.register(taskMiddleware()), ' +
  'and in NestJS app.useGlobalInterceptors(taskMiddleware()).';

function settingsOf(options: TaskMiddlewareOptions): RequestSettings {
  checkOptions('taskMiddleware', options, '{ deadline: 5000 }');
  checkOptionNames('taskMiddleware', options, OPTIONS, REMEDIES);
  for (const name of ['deadline', 'idle', 'total', 'grace'] as const) {
    checkDuration(`The ${name} of taskMiddleware`, options[name] ?? 0);
  }
  const { grace, hangUp, cancelOnLeave = true } = options;
  checkHangUp('taskMiddleware', hangUp);
  if (typeof cancelOnLeave !== 'boolean' && typeof cancelOnLeave !== 'function') {
    throw new TypeError(
      `The cancelOnLeave of taskMiddleware got ${show(cancelOnLeave)}. ` +
        "Pass false, or a function such as ({ method }) => method === 'GET'.",
    );
  }
  const idle = options.idle ?? Infinity;
  return {
    deadline: options.deadline ?? idle,
    idle,
    total: options.total ?? Infinity,
    cancelOnLeave: typeof cancelOnLeave === 'function' ? cancelOnLeave : () => cancelOnLeave,
    interrupt: { grace, hangUp },
  };
}

/**
 * Makes every request of an app an interruptible task, which lasts until its response is sent. If the client leaves
 * or a time limit passes, the route's waits are cancelled and its HTTP requests hang up. What it writes after that is dropped.
 * @example
 * ```ts
 * import { sleep } from 'asyncio-ts';
 * import { taskMiddleware } from 'asyncio-ts/http';
 * import express from 'express';
 *
 * export const app = express();
 * app.use(taskMiddleware({ deadline: 5000 }));
 * // If the client leaves, or after five seconds, this sleep is cancelled.
 * app.get('/report', async (_, response) => response.send(await sleep(60_000, 'done')));
 * ```
 */
export function taskMiddleware(options?: TaskMiddlewareOptions): TaskMiddleware;
export function taskMiddleware(options: TaskMiddlewareOptions = {}, ...extra: unknown[]): unknown {
  if (extra.length > 0) throw new TypeError(`taskMiddleware was given to the app without being called. ${USAGE}`);
  const settings = settingsOf(options);

  // Each framework is known by what it passes.
  function middleware(first: unknown, second: unknown, third: unknown): Promise<void> | undefined {
    const [subject, reply] = [Object(first), Object(second)];
    if (typeof third === 'function' && ('setHeader' in reply || 'hijack' in reply)) {
      passOn(second as ServerResponse | FastifyReply, third as () => void, settings);
    } else if (typeof third === 'function' && 'addHook' in subject) {
      subject.addHook('onRequest', middleware);
      third();
    } else if (typeof second === 'function' && subject.req !== undefined) {
      const next = second as () => Promise<unknown>;
      return 'socket' in subject.req
        ? awaitNext(first as KoaContext, next, settings)
        : awaitHonoNext(first as HonoContext, next, settings);
    } else {
      throw new TypeError(
        `A taskMiddleware was called with ${show(first)} and no next function. ${USAGE} With no framework, use taskHandler.`,
      );
    }
    return undefined;
  }

  return Object.assign(middleware, {
    intercept: (context: NestContext, next: { handle(): Observable }) => intercept(context, next, settings),
    // Fastify would otherwise keep the hook from all routes outside the plugin.
    [Symbol.for('skip-override')]: true,
  });
}
