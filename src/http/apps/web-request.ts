// The task of a request on a server that speaks in `Request` and `Response`, as those of Bun, Deno and Workers do.
import { createTask } from '../../core/loop/loop.js';
import { currentRequest } from '../../host/index.js';
import { deadline } from '../../tasks/interruptible/interruptible.js';
import { isCancellation } from '../../tasks/scope-tools.js';
import { sleep } from '../../tasks/sleep.js';
import { HttpError } from '../message/errors.js';
import type { RequestSettings } from './request-task.js';

/** The parts of Hono's context that this uses. */
export interface WebContext {
  readonly req: { readonly method: string; readonly path: string; readonly raw: Request };
  res: Response;
  /** Reading it throws on any host but Workers. */
  readonly executionCtx?: { waitUntil(promise: Promise<unknown>): void };
}

/** The status that nginx logs for a client that has left. Nobody receives it. */
const CLIENT_LEFT = 499;
/** This many chunks are read ahead, so that the task of a short body ends even if nobody reads that. */
const READ_AHEAD = 2;

/**
 * Runs `next` in a task, and returns once the response has begun. The task goes on for as long as the body streams.
 * @param onGiveUp is told the answer before the route hears of its cancellation
 */
export function serveWebRequest(
  context: WebContext,
  next: () => Promise<unknown>,
  settings: RequestSettings,
  onGiveUp: (answer: HttpError) => void,
): Promise<void> {
  const { method, path, raw } = context.req;
  const { pathname, search } = new URL(raw.url);
  const cancelOnLeave = settings.cancelOnLeave({
    method,
    url: pathname + search,
    headers: Object.fromEntries(raw.headers),
  });
  const answer = (): HttpError =>
    cancelOnLeave && raw.signal.aborted ? new HttpError(CLIENT_LEFT, 'The client left') : new HttpError(504);

  return new Promise((resolve, reject) => {
    let begun = false;
    const fallback = (): Promise<never> => Promise.reject(answer());
    const options = { ...settings.interrupt, fallback };
    const begin = (signal: AbortSignal): Promise<unknown> => {
      signal.addEventListener('abort', () => onGiveUp(answer()));
      return next();
    };
    const serve = async (signal: AbortSignal): Promise<void> => {
      await deadline(settings.deadline, begin, options);
      const { body } = isStream(context.res, settings) ? context.res : { body: null };
      if (body === null) return resolve();
      const { readable, writable } = new TransformStream(undefined, undefined, { highWaterMark: READ_AHEAD });
      context.res = new Response(readable, context.res);
      begun = true;
      resolve();
      const onLeave = (): unknown => cancelOnLeave && task.cancel('The client left');
      await copy(body, writable, settings.idle, signal, onLeave).catch(() => {
        // The route may still be waiting to write more.
        if (cancelOnLeave || !raw.signal.aborted) task.cancel('The response was broken off');
        return sleep(0);
      });
    };
    const task = createTask(() => deadline(settings.total, serve, options), {
      name: `${method} ${path}`,
      signal: cancelOnLeave ? raw.signal : undefined,
    });
    // Once the response has begun, the broken stream is all that can tell of a failure.
    const ended = new Promise<void>((done) => task.addDoneCallback(() => done())).then(() => {
      const error = task.cancelled() ? answer() : task.exception();
      if (!begun && error !== null) reject(isCancellation(error) ? answer() : error);
    });
    keepAlive(context, ended);
  });
}

/** Workers would drop a request whose client has left, before its route could clean up. */
function keepAlive(context: WebContext, until: Promise<unknown>): void {
  if (currentRequest === undefined) return;
  try {
    context.executionCtx?.waitUntil(until);
  } catch {
    // The app was called without a context, as by `app.request`.
  }
}

/** Every body can be read as a stream, but doing so costs time and the `content-length`. */
function isStream({ headers }: Response, { idle, total }: RequestSettings): boolean {
  if (headers.has('transfer-encoding') || headers.get('content-type')?.startsWith('text/event-stream')) return true;
  return Math.min(idle, total) < Infinity && !headers.has('content-length');
}

/** If it is stopped, it breaks `to`, so that the client cannot take half an answer for the whole. */
async function copy(
  from: ReadableStream,
  to: WritableStream,
  idle: number,
  signal: AbortSignal,
  onLeave: () => void,
): Promise<void> {
  const [reader, writer] = [from.getReader(), to.getWriter()];
  const stop = (reason: unknown): Promise<unknown> => Promise.allSettled([reader.cancel(reason), writer.abort(reason)]);
  signal.addEventListener('abort', () => stop(signal.reason));
  writer.closed.catch((reason) => {
    stop(reason);
    onLeave();
  });
  const read = (): ReturnType<typeof reader.read> => reader.read();
  try {
    for (;;) {
      const { done, value } = await (idle < Infinity ? deadline(idle, read, { hangUp: false }) : read());
      if (done) return await writer.close();
      await writer.write(value);
    }
  } catch (error) {
    stop(error);
    throw error;
  }
}
