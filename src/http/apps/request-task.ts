import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { createTask } from '../../core/loop/loop.js';
import { captureContext, currentScope } from '../../core/scope/context.js';
import type { Task } from '../../core/task/task.js';
import { asChildOf } from '../../tasks/interruptible/children.js';
import { type InterruptibleOptions, interruptible } from '../../tasks/interruptible/interruptible.js';
import { type Dependent, type InterruptibleScope, interruptibleOf } from '../../tasks/interruptible/scope.js';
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
export class RequestTask implements InFlight, Dependent {
  readonly #handover: Handover;
  readonly #connection: ServerConnection;
  readonly #task: Task<void>;
  #scope: InterruptibleScope | undefined = undefined;
  readonly #limits: RequestLimits | undefined;
  /** Set if the request is to go on without its client. It is the server, if that is known. */
  readonly #sparedBy: object | undefined;
  #counted = false;
  #end: (() => void) | undefined = undefined;
  #givenUp = false;
  #finished = false;

  constructor(handover: Handover, settings: RequestSettings) {
    const { request, response } = handover;
    const caller = currentScope();
    const { scheduler } = caller;
    this.#handover = handover;
    const cancelOnLeave = settings.cancelOnLeave(request as RequestSummary);
    this.#sparedBy = cancelOnLeave ? undefined : ((request.socket as { server?: object }).server ?? this);
    this.#connection = ServerConnection.of(carrierOf(request));
    const work = (): Promise<void> => interruptible(() => this.#serve(), settings.interrupt);
    this.#task = asChildOf(caller, createTask(work, { name: taskNameOf(request) }));
    this.#task.listen(this);
    const limited = Math.min(settings.deadline, settings.idle, settings.total) < Infinity && !isUpgraded(request);
    this.#limits = limited ? new RequestLimits(response, settings, scheduler, this) : undefined;
    // HTTP/2 also emits this after a reset.
    response.on('finish', () => hasEnded(response) && this.#onFinish());
    if (clientHasLeft(request)) this.onClose();
    else this.#connection.add(this);
  }

  describe(): string {
    return `the deadline of ${this.#task.getName()}`;
  }

  onLimit(reason: string): void {
    this.#cancel(504, reason);
  }

  onClose(): void {
    if (hasEnded(this.#handover.response)) this.#onFinish();
    else if (this.#sparedBy === undefined) this.#cancel(CLIENT_LEFT, 'The client left');
    else this.#goOnWithoutClient();
  }

  awaited(): string[] {
    return [];
  }

  /** The task is being cancelled, by us or by anyone else. */
  interrupt(cause: unknown): void {
    this.#giveUp(() => asHttpError(cause));
  }

  /** The task is done. */
  wake(): void {
    const task = this.#task;
    task.markSeen();
    this.#limits?.clear();
    if (this.#counted) this.#count(-1);
    this.#connection.delete(this);
    this.#scope?.deleteDependent(this);
    this.#end?.();
    if (task.state === 'fulfilled') return;
    this.interrupt(task.outcome);
    reportFailure(task, task.outcome);
  }

  #serve(): Promise<void> {
    const { request, response } = this.#handover;
    this.#scope = interruptibleOf(currentScope());
    this.#scope?.addDependent(this);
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
    // If a deadline or a shutdown around this task has answered for it, its route is still at work.
    const cancellation = this.#scope?.nearestCancelled()?.cancellation;
    if (cancellation === undefined) this.#end?.();
    else if (!this.#givenUp) this.#task.cancelWith(cancellation);
  }

  #cancel(status: number, reason: string): void {
    this.#giveUp(() => new HttpError(status, status === CLIENT_LEFT ? reason : undefined));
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
