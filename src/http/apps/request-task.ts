import type { IncomingMessage, ServerResponse } from 'node:http';
import { createTask } from '../../core/loop/loop.js';
import type { Timer } from '../../core/scheduler/timers.js';
import { captureContext, currentScope } from '../../core/scope/context.js';
import type { Task } from '../../core/task/task.js';
import { asChildOf } from '../../tasks/interruptible/children.js';
import { interruptible } from '../../tasks/interruptible/interruptible.js';
import { type Dependent, type InterruptibleScope, interruptibleOf } from '../../tasks/interruptible/scope.js';
import { HttpError } from '../message/errors.js';
import { type InFlight, ServerConnection } from '../server/connection.js';
import { asHttpError, reportFailure, taskNameOf } from '../server/failure.js';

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

/**
 * The task of a request in someone else's framework. It lasts until the response is sent, because nothing else
 * shows that a route has ended: in Express `next()` returns at once, and in any framework a stream outlives its route.
 */
export class RequestTask implements InFlight, Dependent {
  readonly #handover: Handover;
  readonly #connection: ServerConnection;
  readonly #task: Task<void>;
  #scope: InterruptibleScope | undefined = undefined;
  #timer: Timer | undefined = undefined;
  #end: (() => void) | undefined = undefined;
  #givenUp = false;

  /** @param deadline the milliseconds in which the response must begin */
  constructor(handover: Handover, deadline: number) {
    const { request, response } = handover;
    const caller = currentScope();
    const { scheduler } = caller;
    this.#handover = handover;
    this.#connection = ServerConnection.of(request.socket);
    const work = (): Promise<void> => interruptible(() => this.#serve());
    this.#task = asChildOf(caller, createTask(work, { name: taskNameOf(request) }));
    this.#task.listen(this);
    if (deadline < Infinity) this.#timer = scheduler.setTimer(scheduler.clock.now() + deadline, this);
    response.on('finish', () => this.#onFinish());
    if (request.socket.destroyed) this.onClose();
    else this.#connection.add(this);
  }

  describe(): string {
    return `the deadline of ${this.#task.getName()}`;
  }

  onTimer(): void {
    this.#timer = undefined;
    if (!this.#handover.response.headersSent) this.#cancel(504, 'The deadline of the request has passed');
  }

  onClose(): void {
    if (this.#handover.response.writableEnded) this.#onFinish();
    else this.#cancel(CLIENT_LEFT, 'The client left');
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
    if (this.#timer !== undefined) task.root.scheduler.clearTimer(this.#timer);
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
      if (response.writableFinished) resolve();
      this.#handover.proceed();
    });
  }

  #onFinish(): void {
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
