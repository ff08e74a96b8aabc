// While a test has replaced `setTimeout`, each timer of a loop on the real clock is a fake timer, and the loop's time is
// the test's. So advancing fake time drives `sleep` and `timeout` as it would the `setTimeout` that they stand for.

import { isFake } from '../../host/fakes.js';
import { isPerformanceFaked, realTime } from '../../host/index.js';
import { share } from '../../util/share.js';

/** Fake timers treat a longer delay as 1 ms, as Node does. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** One installation of fake timers. */
export class FakeTimers {
  readonly #setTimeout = globalThis.setTimeout;
  readonly #clearTimeout = globalThis.clearTimeout;
  readonly #read = fakeTimeSource();
  readonly #origin: number;
  /** The latest time that has been seen. Where only the timers are faked, their firing is all that moves it. */
  #now: number;

  constructor(start: number) {
    // Whole numbers keep the delays exact.
    this.#now = Math.ceil(start);
    this.#origin = this.#now - this.#read();
  }

  now(): number {
    this.#now = Math.max(this.#now, this.#origin + this.#read());
    return this.#now;
  }

  /** Calls `fire` at `when`, and returns the undo. */
  set(when: number, fire: () => void): () => void {
    let timer: ReturnType<typeof globalThis.setTimeout> | undefined;
    const arm = (): void => {
      const due = Math.min(when, this.now() + LONGEST_DELAY);
      const onDue = (): void => {
        this.#now = Math.max(this.#now, due);
        if (due < when) arm();
        else fire();
      };
      timer = this.#setTimeout.call(undefined, onDue, Math.ceil(due - this.now()));
    };
    if (when < Infinity) arm();
    return () => this.#clearTimeout.call(undefined, timer);
  }
}

function fakeTimeSource(): () => number {
  const { performance: current, Date: CurrentDate } = globalThis;
  if (isPerformanceFaked()) return () => Math.floor(current.now());
  return 'isMock' in CurrentDate || 'clock' in CurrentDate ? () => CurrentDate.now() : () => 0;
}

const state = /* @__PURE__ */ share('fake timers', () => ({
  lastSeen: undefined as unknown,
  installed: undefined as FakeTimers | undefined,
  lead: 0,
}));

/** The fake timers that are installed now, if any are. */
export function fakeTimers(): FakeTimers | undefined {
  // A spy may wrap `setTimeout`, so it is `clearTimeout` that tells one installation from the next.
  const current = globalThis.clearTimeout;
  if (current === state.lastSeen) return state.installed;
  state.lastSeen = current;
  if (state.installed !== undefined) state.lead = Math.max(state.lead, state.installed.now() - realTime());
  const faked = isFake(current) || isFake(globalThis.setTimeout);
  state.installed = faked ? new FakeTimers(realTime() + state.lead) : undefined;
  return state.installed;
}

/** How far fake timers have put the real clock ahead of {@link realTime}. It keeps that lead, so time never goes back. */
export function clockLead(): number {
  return state.lead;
}
