// Ties the HTTP requests of other libraries to the scope that began them.
import { Attachment } from '../../core/scope/attachment.js';
import { userFrames } from '../../core/scope/call-sites.js';
import { HUNG_UP, recordOf } from '../../core/scope/causes.js';
import { captureContext, enteredScope, promiseTracking } from '../../core/scope/context.js';
import type { Scope } from '../../core/scope/scope.js';
import { warnOfLoop } from '../../core/wait/stragglers.js';
import type { OutgoingRequest } from '../../host/host.js';
import { channel } from '../../host/index.js';
import { stackless } from '../../util/stackless.js';
import { describeRequest } from '../../util/urls.js';
import { afterThisInstant, homeOf, type Interruption, type Stoppable } from './interruption.js';

/** A refusal comes after a pause that grows to this many milliseconds, so that a loop of retries costs next to nothing. */
const LONGEST_PAUSE = 80;
const REFUSALS_TO_WARN = 20;

/** An OpenTelemetry exporter sends the data of many callers, from the context of whichever one filled the batch. */
const TELEMETRY = /^POST .*\/v1\/(traces|metrics|logs)$/;

const hangUps = /* @__PURE__ */ channel('asyncio-ts:request:hung-up');
const spares = /* @__PURE__ */ channel('asyncio-ts:request:spared');
const refusals = /* @__PURE__ */ channel('asyncio-ts:request:refused');

/** One request of a foreign client, from its start to its end. */
export class FollowedRequest extends Attachment implements Stoppable {
  readonly request: OutgoingRequest;
  readonly #context = captureContext();
  #interruption: Interruption | undefined = undefined;

  constructor(request: OutgoingRequest) {
    super();
    this.request = request;
    request.onEnd = () => this.release();
  }

  /** From now on nothing will hang it up. */
  release(): void {
    this.detach();
    this.#interruption?.delete(this);
  }

  override describe(): string | undefined {
    const { request } = this;
    return request.certain ? `${request.answered ? 'the body of ' : ''}${nameOf(request)}` : undefined;
  }

  override onInterrupt(interruption: Interruption): void {
    this.detach();
    if (!this.request.certain || isTelemetry(this.request)) return;
    this.#interruption = interruption;
    interruption.add(this);
  }

  /** A request of a scope's clean-up outlives that scope, and may well be the next job of a shared queue. */
  override onScopeEnd(scope: Scope): void {
    this.attachTo(scope.interruption?.scope === scope ? undefined : scope);
    if (this.holder?.interruptible === false) this.detach();
  }

  onSpared(): void {
    publish(spares, this.request);
  }

  stop(interruption: Interruption): void {
    const { request } = this;
    const failed = interruption.noteHangUp();
    request.onEnd = () => {
      request.onEnd = undefined;
      failed();
    };
    if (this.#context.runInAsyncScope(() => request.hangUp(errorFor(request, interruption)))) {
      // A cache must get to drop the failed promise before another task can ask for it.
      interruption.scope.scheduler.drainBeforeNextEntry();
      interruption.hungUp ??= new Set();
      interruption.hungUp.add(keyOf(request));
      publish(hangUps, request);
    } else {
      request.onEnd?.();
      this.onSpared();
    }
  }
}

/** Whether a request that begins here may have to be hung up. */
export function followsRequests(): boolean {
  const scope = enteredScope();
  return scope?.interruptible === true && scope.hangUp !== false && homeOf(scope).interruptible;
}

export function onRequest(request: OutgoingRequest): void {
  const entered = enteredScope() as Scope;
  if (!policyAllows(entered, request)) return;
  const scope = homeOf(entered);
  const interruption = scope.interruption as Interruption | undefined;
  if (interruption === undefined) new FollowedRequest(request).attachTo(scope);
  else if (request.certain && !recordOf(interruption.error)?.leaked) onLateRequest(request, scope, interruption);
}

/** Decides on a request that begins after the cancellation. */
function onLateRequest(request: OutgoingRequest, scope: Scope, interruption: Interruption): void {
  if (isTelemetry(request)) return;
  if (interruption.needed || interruption.hasYetToReach(scope)) {
    new FollowedRequest(request).onInterrupt(interruption);
    interruption.review();
    return;
  }
  const { recent } = interruption;
  const repeats = interruption.hungUp?.has(keyOf(request)) === true;
  const running = isRunning(scope, interruption);
  if (!repeats && (recent || scope.cancelledWith === undefined || !running)) {
    // This is clean-up, or else the work of somebody who has inherited the context.
    interruption.movedOn = true;
    if (!scope.ended) new FollowedRequest(request).attachTo(scope);
    return;
  }
  // The request is either the cancelled function's own, or the next job of a shared queue. While the function runs, the
  // request is held back, and is sent only if the function ends at once. If the function ended a while ago, and no other
  // request has followed it as a queue's jobs would, this is a client's retry from a timer.
  const strayRetry = !running && !recent && !interruption.movedOn;
  if (!running && !strayRetry) {
    interruption.movedOn = true;
    return;
  }
  const context = captureContext();
  if (interruption.refusals === REFUSALS_TO_WARN) warnOfLoop(userFrames());
  request.hold();
  afterThisInstant(() => {
    if (recordOf(interruption.error)?.leaked || !(strayRetry || isRunning(scope, interruption))) {
      interruption.movedOn = true;
      request.send();
      return;
    }
    const fail = context.runInAsyncScope(() => request.refuse(errorFor(request, interruption)));
    publish(refusals, request);
    const round = interruption.refusals;
    interruption.throttle.pause(Math.min(5 * (round + 1), LONGEST_PAUSE), () => {
      interruption.refusals = round + 1;
      promiseTracking.lookForLeak?.();
      // In any other context, the client's next retry would not be known as this scope's.
      context.runInAsyncScope(fail);
    });
  });
}

/** Whether the function of `scope`, or a cancelled function around it in the same task, has yet to end. */
function isRunning(scope: Scope, interruption: Interruption): boolean {
  for (let one: Scope | undefined = scope; one !== undefined; one = one.outer()) {
    if (one.state === 'open' || one.state === 'abandoned') return true;
    if (one === interruption.scope) break;
  }
  return false;
}

function policyAllows({ hangUp, scheduler }: Scope, request: OutgoingRequest): boolean {
  if (typeof hangUp !== 'function') return hangUp;
  try {
    return Boolean(hangUp({ method: request.method, url: request.url }));
  } catch (exception) {
    scheduler.report({ message: 'The hangUp function failed, so its request will be left running.', exception });
    return false;
  }
}

const nameOf = ({ method, url }: OutgoingRequest): string => describeRequest(method, url);
const keyOf = ({ method, url, size }: OutgoingRequest): string => `${method} ${url} ${size}`;
const isTelemetry = (request: OutgoingRequest): boolean => TELEMETRY.test(nameOf(request));

function publish(to: typeof hangUps, request: OutgoingRequest): void {
  if (to.hasSubscribers) to.publish({ request: nameOf(request) });
}

/** Clients retry network errors, and know them by their `code`. None retries this one. */
function errorFor(request: OutgoingRequest, { error: cause }: Interruption): Error {
  const message =
    `${nameOf(request)} was hung up, because the deadline or interruptible that began it was cancelled. ` +
    'If others share the request, begin it inside once or detached, or pass the option hangUp: false.';
  // Its stack would show only this file, and Node would turn that into text for each socket that the error closes.
  const error = stackless(() => new Error(message, { cause }));
  return Object.assign(error, { name: 'AbortError', code: HUNG_UP });
}
