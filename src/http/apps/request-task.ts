import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { createTask } from '../../core/loop/loop.js';
import { Attachment } from '../../core/scope/attachment.js';
import { captureContext, currentScope } from '../../core/scope/context.js';
import type { Interruption, Scope } from '../../core/scope/scope.js';
import type { Task } from '../../core/task/task.js';
import { asChildOf } from '../../tasks/interruptible/children.js';
import { type InterruptibleOptions, runInterruptibly } from '../../tasks/interruptible/interruptible.js';
import { stackless } from '../../util/stackless.js';
import { HttpError } from '../message/errors.js';
import { type InFlight, ServerConnection } from '../server/connection.js';
import { asHttpError, reportFailure, taskNameOf } from '../server/failure.js';
import { carrierOf, clientHasLeft, hasEnded, isUpgraded } from '../server/versions.js';
import { afterCalls, RequestLimits, type TimeLimits } from './request-limits.js';

/** What `cancelOnLeave` is told of a request. */
export interface RequestSummary {
  readonly method: string;
  /** The path and the query. */
  readonly url: string;
  /** By lower-case name. */
  readonly headers: IncomingHttpHeaders;
}

/** The options of a middleware, once they have been checked. */
export interface RequestSettings extends TimeLimits {
  readonly cancelOnLeave: (request: RequestSummary) => boolean;
  /** For the request's `interruptible`. */
  readonly interrupt: InterruptibleOptions<unknown> | undefined;
}

/** One request, as a framework hands it to middleware. */
export interface Handover {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** Runs the rest of the app, which need not have ended when this returns. */
  proceed(): void;
  /** The request is given up, and its client is to be told `answer`. This comes before the route hears of it. */
  giveUp(answer: HttpError): void;
}

/** The status that nginx logs for a client that has left. Nobody receives it. */
const CLIENT_LEFT = 499;
const BODY_EVENTS: readonly unknown[] = ['data', 'end', 'readable'];

/** For each server, how many of its requests are still running although their clients have left. */
const withoutClient = new WeakMap<object, number>();

/** A shutdown has no connection by which to know of these requests. */
export function requestsWithoutClient(server: object): number {
  return withoutClient.get(server) ?? 0;
}

/**
 * The task of a request in someone else's framework. It lasts until the response is sent, because nothing else
 * shows that a route has ended: in Express `next()` returns at once, and in any framework a stream outlives its route.
 */
export class RequestTask extends Attachment implements InFlight {
  readonly #handover: Handover;
  readonly #connection: ServerConnection;
  readonly #task: Task<void>;
  #scope: Scope | undefined = undefined;
  readonly #limits: RequestLimits | undefined;
  /** Set if the request is to go on without its client. It is the server, if that is known. */
  readonly #sparedBy: object | undefined;
  #counted = false;
  #end: (() => void) | undefined = undefined;
  #givenUp = false;
  #finished = false;

  constructor(handover: Handover, settings: RequestSettings) {
    super();
    const { request, response } = handover;
    const caller = currentScope();
    this.#handover = handover;
    const cancelOnLeave = settings.cancelOnLeave(request as RequestSummary);
    this.#sparedBy = cancelOnLeave ? undefined : ((request.socket as { server?: object }).server ?? this);
    this.#connection = ServerConnection.of(carrierOf(request));
    const work = (): Promise<void> => runInterruptibly(() => this.#serve(), settings.interrupt);
    this.#task = asChildOf(caller, createTask(work, { name: taskNameOf(request) }));
    this.#task.listen(this);
    const limited = Math.min(settings.deadline, settings.idle, settings.total) < Infinity && !isUpgraded(request);
    this.#limits = limited
      ? new RequestLimits(response, settings, this.#task.scope, (reason) => this.#cancel(504, reason))
      : undefined;
    // HTTP/2 also emits this after a reset.
    response.on('finish', () => hasEnded(response) && this.#onFinish());
    if (clientHasLeft(request)) this.onClose();
    else this.#connection.add(this);
  }

  onClose(): void {
    if (hasEnded(this.#handover.response)) this.#onFinish();
    else if (this.#sparedBy === undefined) this.#cancel(CLIENT_LEFT, 'The client left');
    else this.#goOnWithoutClient();
  }

  /** The task is being cancelled, by us or by anyone else. */
  override onInterrupt({ scope, error }: Interruption): void {
    this.#giveUp(() => asHttpError(error));
    // A deadline or a shutdown around this task does not await it, and so does not pass the cancellation on.
    if (scope !== this.#scope && !this.#task.scope.requests) this.#task.cancelWith(error);
  }

  /** The task is done. */
  wake(): void {
    const task = this.#task;
    task.markSeen();
    this.#limits?.clear();
    if (this.#counted) this.#count(-1);
    this.#connection.delete(this);
    this.detach();
    this.#end?.();
    if (task.state === 'fulfilled') return;
    this.#giveUp(() => asHttpError(task.outcome));
    reportFailure(task, task.outcome);
  }

  #serve(): Promise<void> {
    const { request, response } = this.#handover;
    this.#scope = currentScope();
    this.attachTo(this.#scope);
    const { headers } = request;
    if (headers['content-length'] !== undefined || headers['transfer-encoding'] !== undefined) keepContext(request);
    return new Promise((resolve) => {
      this.#end = resolve;
      if (this.#finished || (response.writableFinished && hasEnded(response))) resolve();
      this.#handover.proceed();
    });
  }

  /**
   * Node emits nothing more for this response, so the route is taken to be done when it tries to answer.
   * A stream that has begun may never call `end`. Unless a limit will end it, it goes on outside the task.
   */
  #goOnWithoutClient(): void {
    const { request, response } = this.#handover;
    const finishIfUnbounded = (): void => {
      if (hasEnded(response) || !this.#limits?.bounded) this.#onFinish();
    };
    this.#counted = true;
    this.#count(1);
    afterCalls(response, ['end', 'destroy'], () => this.#onFinish());
    afterCalls(response, ['writeHead', 'write'], finishIfUnbounded);
    if (response.headersSent || isUpgraded(request)) finishIfUnbounded();
  }

  #count(change: number): void {
    const server = this.#sparedBy as object;
    withoutClient.set(server, requestsWithoutClient(server) + change);
  }

  #onFinish(): void {
    this.#finished = true;
    // If the answer was given for it, its route is still at work.
    if (this.#scope?.interruption === undefined) this.#end?.();
  }

  #cancel(status: number, reason: string): void {
    // Its stack would show only a socket's event or a timer.
    this.#giveUp(() => stackless(() => new HttpError(status, status === CLIENT_LEFT ? reason : undefined)));
    this.#task.cancel(reason);
  }

  #giveUp(answer: () => HttpError): void {
    if (this.#givenUp) return;
    this.#givenUp = true;
    this.#handover.giveUp(answer());
  }
}

/** Node emits a body in the context of its socket, so whatever a parser calls next would be outside the task. */
function keepContext(request: IncomingMessage): void {
  const context = captureContext();
  const emit = request.emit.bind(request) as (...event: unknown[]) => boolean;
  request.emit = (...event: unknown[]) =>
    BODY_EVENTS.includes(event[0]) ? context.runInAsyncScope(emit, undefined, ...event) : emit(...event);
}
