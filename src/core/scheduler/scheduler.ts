import type { HostRequest } from '../../host/host.js';
import { currentRequest, debugByDefault, nextTurn, realTime } from '../../host/index.js';
import { Alarm } from '../../util/alarm.js';
import { Deque } from '../../util/deque.js';
import { type Clock, REAL_CLOCK } from './clock.js';
import { afterDrain, RESOLVED } from './drain.js';
import { ExternalWaits } from './external-waits.js';
import { clockLead, type FakeTimers, fakeTimers } from './fake-timers.js';
import { printReport, type Report } from './report.js';
import { FakeTimer, Timer, TimerHeap, type TimerTarget } from './timers.js';

/** One item of the ready list. */
export interface Entry {
  run(): void;
  describe(): string;
}

export interface ReadyList {
  readonly size: number;
  push(entry: Entry): void;
  shift(): Entry;
}

/** Whose step it is: a task, or the code of a loop that is in no task. */
export interface Actor {
  describe(): string;
}

/** Hears what the tasks of a loop do. */
export interface Tracer {
  onTaskStart(task: Actor): void;
  onTaskEnd(task: Actor, outcome: string): void;
  onWaitStart(wait: Entry): void;
  onWaitEnd(wait: Entry): void;
  /** `scope` is the task `owner` itself, or a timeout or group in it. */
  onCancel(owner: Actor, scope: Actor): void;
}

/** How long the loop runs before libuv gets a turn, in milliseconds. */
const SLICE = 1;
/** A test that advances fake time gives the loop one turn of libuv for each timer, so it gets longer for that. */
const FAKE_SLICE = 250;
/** Within a long turn, the slice is checked whenever the entries left are a multiple of this plus one. */
const SLICE_CHECK_MASK = 63;
/**
 * Reading the clock is a seventh of the cost of a task switch. While there is no timer, and readings come less than
 * `QUICK` milliseconds apart, this many short turns go without one.
 */
const BLIND_TURNS = 7;
const QUICK = 0.01;
/** An actor that never ends its own step. */
const FOREIGN_CODE: Actor = { describe: () => 'foreign code' };

/**
 * Decides what runs next on one loop. It knows entries, steps and timers, and nothing of tasks or cancellation.
 *
 * An entry that resumes async code opens a *step*, and the next entry waits until that step ends: at once when
 * its actor begins another wait or finishes, otherwise when the microtask queue has drained.
 */
export class Scheduler {
  readonly clock: Clock;
  /** The request that its entries must run in, on a host that has such. */
  readonly request: HostRequest | undefined = currentRequest?.();
  ready: ReadyList = new Deque<Entry>();
  /** The actor whose step is open. */
  stepping: Actor | undefined = undefined;
  running = false;
  closed = false;
  /** The clock's time in whole milliseconds, as of the last turn or `noteActivity`. Free to read, for diagnostics. */
  recently = 0;
  readonly externalWaits = new ExternalWaits(() => this.noteActivity());
  /** How many scopes have a cancellation that waits for their next operation. */
  deferred = 0;

  debug: boolean = debugByDefault();
  slowCallbackDuration = 100;
  report: (report: Report) => void = printReport;
  /** Whether the user's own handler gets the reports. */
  customReports = false;
  /** Called when nothing on the loop can make progress any more. */
  onStall: (() => void) | undefined = undefined;
  tracer: Tracer | undefined = undefined;
  /** Called after an actor begins a wait. */
  onWait: ((actor: Actor) => void) | undefined = undefined;

  /** What slices are measured by. A test that must repeat itself counts readings in place of real time. */
  stopwatch: () => number = realTime;

  readonly #timers = new TimerHeap();
  readonly #alarm = new Alarm(() => this.#rest(), { keepsAlive: true });
  /** The pump is queued, running, paused, or waiting for a step to end. */
  #busy = false;
  #pumping = false;
  #leftInTurn = 0;
  #watchingDrain = false;
  #drainFirst = false;
  #sliceOpen = false;
  #sliceEnd = 0;
  #paused = false;
  #blindTurns = 0;
  #lastReading = 0;
  #lastActive = 0;
  #stopping = false;
  #onStopped: (() => void) | undefined;
  #detachClock: (() => void) | undefined;
  #timed: { what: string; since: number } | undefined;

  constructor(clock: Clock = REAL_CLOCK) {
    this.clock = clock;
  }

  /** Whether the loop will do something more without help from outside. */
  get active(): boolean {
    return this.running && (this.#busy || (this.#timers.earliest?.when ?? Infinity) < Infinity);
  }

  start(onStopped?: () => void): void {
    this.running = true;
    this.#detachClock ??= this.clock.attach?.(this);
    this.#onStopped = onStopped;
    if (this.#stopping) this.#beginTurn(realTime());
    this.#wake();
  }

  /** Stops at the end of the present turn. A loop that is not running will run one turn when started. */
  stop(): void {
    this.#stopping = true;
    this.#wake();
  }

  /** Drops all that is scheduled. */
  close(): void {
    this.closed = true;
    this.#detachClock?.();
    this.ready = new Deque();
    for (let timer = this.#timers.earliest; timer; timer = this.#timers.earliest) this.#timers.remove(timer);
  }

  enqueue(entry: Entry): void {
    this.ready.push(entry);
    if (!this.#busy) this.#wake();
  }

  setTimer(when: number, target: TimerTarget): Timer {
    if (!this.#sliceOpen) this.noteActivity();
    if (this.clock !== REAL_CLOCK) return this.#timers.add(when, target);
    const fake = fakeTimers();
    return fake === undefined ? this.#timers.add(when - clockLead(), target) : this.#setFakeTimer(fake, when, target);
  }

  /** A timer that skips the heap and joins the ready list now. */
  setTimerSoon(target: TimerTarget): Timer {
    const timer = new Timer(0, 0, target);
    this.enqueue(timer);
    return timer;
  }

  clearTimer(timer: Timer): void {
    timer.target = undefined;
    if (timer instanceof FakeTimer) timer.clear();
    if (timer.index < 0) return;
    this.#timers.remove(timer);
    if (!this.#sliceOpen) this.noteActivity();
  }

  /** Called by an entry, just before it resumes `actor`. */
  beginStep(actor: Actor): void {
    this.stepping = actor;
    if (this.#watchingDrain) return;
    this.#watchingDrain = true;
    afterDrain(this.#drained);
  }

  /** Has the next entry wait until the microtask queue has drained, so that a foreign failure reaches its handlers first. */
  drainBeforeNextEntry(): void {
    this.#drainFirst = true;
  }

  /** `actor` has begun a wait or finished. That ends its step, but never another's. */
  endStep(actor: Actor): void {
    if (this.stepping !== actor) {
      this.noteActivity();
      return;
    }
    this.stepping = undefined;
    if (!this.#pumping) this.#pumpSoon();
  }

  /** {@link endStep} for a caller that is a microtask with nothing more to do, which saves queueing another. */
  endStepAndContinue(actor: Actor): void {
    if (this.stepping !== actor || this.#pumping || this.request !== undefined) {
      this.endStep(actor);
      return;
    }
    this.stepping = undefined;
    this.#pump();
  }

  /** Notes that something happened outside a step, so that the loop looks at its timers again. */
  noteActivity(): void {
    this.#note(this.stopwatch());
  }

  /**
   * Keeps an idle loop from running until libuv has delivered the rest of its events. Serving a whole batch of
   * sockets in one turn, and not each by itself, makes a busy line server a seventh faster.
   */
  holdForBatch(): void {
    if (this.#busy || !this.running) return;
    this.#busy = this.#paused = true;
    this.noteActivity();
  }

  /** Whether code that never has to wait has kept libuv waiting long enough. */
  overdue(): boolean {
    const now = this.stopwatch();
    this.#note(now);
    return now > this.#sliceEnd;
  }

  #setFakeTimer(fake: FakeTimers, when: number, target: TimerTarget): Timer {
    if (when <= fake.now()) return this.setTimerSoon(target);
    const timer: Timer = new FakeTimer(
      when,
      target,
      fake.set(when, () => this.enqueue(timer)),
    );
    return timer;
  }

  #wake(): void {
    if (this.#busy || !this.running) return;
    this.#busy = true;
    this.#pumpSoon();
  }

  #pumpSoon(): void {
    if (this.request === undefined) RESOLVED.then(this.#pump);
    else this.request.soon(this.#pump);
  }

  /** Runs entries until one leaves a step open. Always called from a microtask. */
  readonly #pump = (): void => {
    this.#pumping = true;
    while (this.stepping === undefined) {
      if (this.#timed !== undefined) this.#reportIfSlow(this.#timed);
      if (this.#drainFirst) {
        this.#drainFirst = false;
        this.beginStep(FOREIGN_CODE);
        break;
      }
      if ((this.#leftInTurn & SLICE_CHECK_MASK) === 0 && !this.#mayContinue()) break;
      this.#leftInTurn--;
      const entry = this.ready.shift();
      if (this.debug) this.#timed = { what: entry.describe(), since: realTime() };
      try {
        entry.run();
      } catch (exception) {
        this.report({ message: `Unhandled error in ${entry.describe()}`, exception });
      }
    }
    this.#pumping = false;
  };

  readonly #drained = (): void => {
    this.#watchingDrain = false;
    if (this.stepping !== undefined) this.endStep(this.stepping);
  };

  #mayContinue(): boolean {
    if (this.#leftInTurn === 0) {
      if (this.#stopping) return this.#halt();
      if (this.#sliceOpen && this.#timers.earliest === undefined) {
        if (this.ready.size === 0) return this.#goIdle();
        if (this.#blindTurns > 0 && this.ready.size < SLICE_CHECK_MASK) {
          this.#blindTurns--;
          this.#leftInTurn = this.ready.size;
          return true;
        }
      }
    }
    const now = this.stopwatch();
    this.#blindTurns = now - this.#lastReading < QUICK ? BLIND_TURNS : 0;
    this.#lastReading = now;
    this.#note(now);
    if (now > this.#sliceEnd && (fakeTimers() === undefined || now > this.#sliceEnd + FAKE_SLICE)) {
      this.#paused = true;
      return false;
    }
    if (this.#leftInTurn === 0) this.#beginTurn(now);
    return this.#leftInTurn > 0 || this.#goIdle();
  }

  #beginTurn(realNow: number): void {
    const timers = this.#timers;
    let timer = timers.earliest;
    if (timer !== undefined) {
      const now = this.clock === REAL_CLOCK ? realNow : this.clock.now();
      for (; timer !== undefined && timer.when <= now; timer = timers.earliest) {
        timers.remove(timer);
        this.ready.push(timer);
      }
    }
    this.#leftInTurn = this.ready.size;
  }

  #goIdle(): false {
    this.#busy = false;
    return false;
  }

  #halt(): false {
    this.running = this.#stopping = false;
    this.#alarm.clear();
    this.#onStopped?.();
    return this.#goIdle();
  }

  /** A slice opens with the first activity and closes when libuv has had a turn. */
  #note(realNow: number): void {
    this.recently = Math.floor(this.clock === REAL_CLOCK ? realNow + clockLead() : this.clock.now());
    if (this.#sliceOpen) return;
    this.#sliceOpen = true;
    this.#sliceEnd = realNow + SLICE;
    if (this.request === undefined) nextTurn(this.#closeSlice);
    else this.request.nextTurn(this.#closeSlice);
  }

  readonly #closeSlice = (): void => {
    this.#sliceOpen = false;
    this.#lastActive = realTime();
    if (this.#paused) {
      this.#paused = false;
      this.#pumpSoon();
    } else {
      this.#rest();
    }
  };

  /** With nothing to run, waits for the earliest timer. Only that wait keeps Node alive. */
  #rest(): void {
    if (!this.running || this.#busy || this.#sliceOpen) return;
    const deadline = this.#timers.earliest?.when;
    const outside = this.clock.awaitsOutside?.(this) ?? this.externalWaits.any;
    if (deadline === undefined || (deadline === Infinity && this.clock !== REAL_CLOCK)) {
      this.#alarm.clear();
      if (!outside) this.onStall?.();
      return;
    }
    const delay = this.clock.approach(deadline, outside, realTime() - this.#lastActive);
    if (delay > 0) this.#alarm.ringWithin(delay);
    else this.#wake();
  }

  #reportIfSlow({ what, since }: { what: string; since: number }): void {
    this.#timed = undefined;
    const took = realTime() - since;
    if (took < this.slowCallbackDuration) return;
    this.report({ message: `A step of ${what} took ${Math.round(took)} ms, and nothing else could run meanwhile.` });
  }
}
