// On Workers, every timer and every callback belongs to one request, and dies with it. Nothing tells a library which
// request is running, nor that one has ended. This works out both:
// - A snapshot of the async context refuses to run in any request but its own. That is how a request is recognised.
// - A request that has a claim keeps a heartbeat. One whose heartbeat has stopped, while another's goes on, was dropped.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { HostRequest, RequestClaim } from '../host.js';

/** The heartbeat, in milliseconds. Its timer also tells Workers that a request which waits for another has not hung. */
const BEAT = 100;
/** Silence is counted in the beats of another request, so a busy processor, which delays both, drops nobody. */
const BEATS_MISSED = 5;

/** The requests that may be alive and have claims, and the one that was last recognised. */
const known = new Set<Request>();
let last: Request | undefined;

/** Timers whose request may have ended. Any heartbeat fires those that are overdue. */
const timers = new Map<() => void, number>();

let readings = 0;

/** In production, time stands still while code runs. Each reading adds a microsecond, so that a busy loop still yields. */
export function realTime(): number {
  readings = Math.max(readings + 0.001, globalThis.performance.now());
  return readings;
}

/** Gives a test of whether the request that is running now is the one running then. */
function recogniser(): () => boolean {
  const snapshot = AsyncLocalStorage.snapshot();
  return () => {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    try {
      return snapshot(() => true);
    } catch {
      return false;
    } finally {
      Error.stackTraceLimit = limit;
    }
  };
}

/** Sets a timer in the running request. At the top level of a module there is none, and Workers refuses timers. */
function trySetTimeout(callback: () => void, ms: number): ReturnType<typeof globalThis.setTimeout> | undefined {
  try {
    return globalThis.setTimeout(callback, ms);
  } catch {
    return undefined;
  }
}

function setSoon(callback: () => void): void {
  // Other edge runtimes have no `setImmediate`, or one that throws.
  if ('Cloudflare' in globalThis) Reflect.get(globalThis, 'setImmediate')(callback);
  else globalThis.setTimeout(callback, 0);
}

export function startTimer(callback: () => void, ms: number): () => void {
  const fire = (): void => {
    if (timers.delete(fire)) callback();
  };
  timers.set(fire, realTime() + ms);
  const timer = trySetTimeout(fire, ms);
  const inSameRequest = recogniser();
  return () => {
    // Each request numbers its own timers, so in another this would clear a stranger's.
    if (timers.delete(fire) && inSameRequest()) globalThis.clearTimeout(timer);
  };
}

/** Stands for one request while that has claims. After that it stands for whichever request uses it next. */
class Request implements HostRequest {
  readonly #claims = new Set<RequestClaim>();
  /** Missing while it stands for no request. */
  #isRunning: (() => boolean) | undefined;
  #beating = false;
  #beats = 0;
  /** For each other request, its count of beats, and our own count when that last changed. */
  readonly #heard = new WeakMap<Request, [theirs: number, ours: number]>();
  readonly #turns: (() => void)[] = [];
  readonly #posted: (() => void)[] = [];
  #notify: (() => void) | undefined;

  get running(): boolean {
    return this.#isRunning?.() ?? false;
  }

  get busy(): boolean {
    for (const claim of this.#claims) if (claim.busy()) return true;
    return false;
  }

  /** Makes it stand for the running request, if there is one. */
  bind(): boolean {
    if (trySetTimeout(this.#beater(), BEAT) === undefined) return false;
    this.#isRunning = recogniser();
    this.#beating = true;
    known.add(this);
    this.#listen();
    if (this.#turns.length > 0) setSoon(this.#turn);
    return true;
  }

  unbind(): void {
    known.delete(this);
    this.#isRunning = undefined;
    this.#beating = false;
  }

  claim(claim: RequestClaim): () => void {
    this.#claims.add(claim);
    this.#enter();
    return () => this.#claims.delete(claim);
  }

  soon(callback: () => void): void {
    if (this.#enter() || this.#isRunning === undefined) Promise.resolve().then(callback);
    else if (this.#posted.push(callback) === 1) this.#notify?.();
  }

  nextTurn(callback: () => void): void {
    const here = this.#enter();
    if (here || this.#isRunning === undefined) {
      if (this.#turns.push(callback) === 1 && here) setSoon(this.#turn);
    } else {
      this.soon(() => this.nextTurn(callback));
    }
  }

  /** Whether its request is the one that is running. If so, it sees to the heartbeat. */
  #enter(): boolean {
    if (this.#isRunning === undefined) return this.bind();
    if (!this.#isRunning()) return (!this.#beating || this === topLevel) && this.bind();
    if (!this.#beating) globalThis.setTimeout(this.#beater(), BEAT);
    this.#beating = true;
    return true;
  }

  readonly #turn = (): void => {
    if (this.running) for (const callback of this.#turns.splice(0)) callback();
  };

  /** Workers runs the reactions of a promise in the request that made it, whoever resolves it. */
  #listen(): void {
    new Promise<void>((resolve) => {
      this.#notify = resolve;
    }).then(() => {
      this.#listen();
      for (const callback of this.#posted.splice(0)) callback();
    });
    if (this.#posted.length > 0) Promise.resolve().then(this.#notify);
  }

  #beater(): () => void {
    return () => {
      if (!this.running) return;
      this.#beats++;
      const now = realTime();
      for (const [fire, due] of timers) if (due + BEAT < now) fire();
      for (const other of known) if (other !== this && this.#isSilent(other)) other.#drop();
      this.#beating = this.busy;
      if (this.#beating) globalThis.setTimeout(this.#beater(), BEAT);
    };
  }

  #isSilent(other: Request): boolean {
    const heard = this.#heard.get(other);
    if (heard?.[0] === other.#beats && other.#beating) return this.#beats - heard[1] >= BEATS_MISSED;
    this.#heard.set(other, [other.#beats, this.#beats]);
    return false;
  }

  #drop(): void {
    const busy = this.busy;
    this.unbind();
    if (busy && this !== topLevel) for (const claim of [...this.#claims]) claim.drop();
  }
}

/** Stands for the top level of the modules. It is never dropped, and works in whichever request last used it. */
const topLevel = new Request();

export function currentRequest(): HostRequest {
  if (last?.running) return last;
  for (const request of known) {
    // A test that fails is slow, so the requests that have nothing at stake are forgotten.
    if (!request.busy) request.unbind();
    else if (request !== last && request.running) {
      last = request;
      return request;
    }
  }
  const request = new Request();
  if (!request.bind()) return topLevel;
  checkCompatibility();
  last = request;
  return request;
}

function checkCompatibility(): void {
  const flags = (globalThis as { Cloudflare?: { compatibilityFlags?: Record<string, boolean> } }).Cloudflare
    ?.compatibilityFlags;
  if (flags?.bind_asynclocalstorage_snapshot !== false) return;
  throw new Error(
    'asyncio-ts cannot tell the requests of this Worker apart. Set its compatibility_date to 2025-06-16 or later.',
  );
}

/** `process.nextTick` is only a microtask here, so this serves for the end of a drain too. */
export function nextTurn(callback: () => void): void {
  currentRequest().nextTurn(callback);
}
