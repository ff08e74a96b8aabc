// Slows down code that keeps failing under a scope that has ended. Such code may be an endless loop, which must not keep
// the process alive, or finite work that holds a lock, which must end. Nothing tells the two apart. So only the first
// few pauses keep the process alive. When it has nothing else to do, the code gets one last second without pauses.
import { onIdle, realTime, startTimer } from '../../host/index.js';

const PAUSES_KEPT_ALIVE = 10;
const LAST_CHANCE = 1000;

/** Those that are in a pause and have not had their last chance. */
const paused = /* @__PURE__ */ new Set<Throttle>();
let stopWatching: (() => void) | undefined;
let hurriedUntil = -Infinity;

/** Gives the code that is paused its last chance, and says whether any is having that now. */
export function hurryThrottled(): boolean {
  for (const throttle of paused) throttle.hurry();
  return realTime() < hurriedUntil;
}

/** Delays the failures of the code that one cancellation has left behind. */
export class Throttle {
  /** When the last pause ended. */
  resumedAt = -Infinity;
  #pauses = 0;
  #waiting: (() => void)[] = [];
  #stopTimer: (() => void) | undefined = undefined;
  #hurriedUntil: number | undefined = undefined;

  /** Calls `resume` after `ms` milliseconds, or with the others if a pause has already begun. */
  pause(ms: number, resume: () => void): void {
    if (this.#waiting.push(resume) > 1) return;
    if (this.#hurriedUntil === undefined) {
      paused.add(this);
      stopWatching ??= onIdle(hurryThrottled);
    }
    this.#startTimer(ms);
  }

  hurry(): void {
    hurriedUntil = this.#hurriedUntil = realTime() + LAST_CHANCE;
    this.#stopTimer?.();
    this.#leavePaused();
    this.#startTimer(0);
  }

  #startTimer(ms: number): void {
    const hurried = realTime() < (this.#hurriedUntil ?? -Infinity);
    this.#stopTimer = startTimer(
      () => this.#resume(),
      hurried ? 1 : ms,
      hurried || ++this.#pauses <= PAUSES_KEPT_ALIVE,
    );
  }

  #leavePaused(): void {
    if (!paused.delete(this) || paused.size > 0) return;
    stopWatching?.();
    stopWatching = undefined;
  }

  #resume(): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    this.#leavePaused();
    this.resumedAt = realTime();
    for (const resume of waiting) resume();
  }
}
