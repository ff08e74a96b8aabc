// Warns about cancellations that cannot reach their scope because it awaits a foreign promise.

import { realTime, warn } from '../../host/index.js';
import { Alarm } from '../../util/alarm.js';
import { formatFrames, siteOf } from './call-sites.js';

interface Suspect {
  /** The function that the scope runs. */
  readonly work: unknown;
  describe(): string;
  awaitsForeignPromise(): boolean;
}

const GRACE = 1000;
/** Beyond this many call sites, the warnings stop. */
const MOST_SITES = 1000;

/** In order of arrival, so the first is the next to fall due. */
const suspects = new Map<Suspect, number>();
const warned = new Set<string>();
const alarm = /* @__PURE__ */ new Alarm(inspectSuspects, { keepsAlive: false });

export function watchUndelivered(suspect: Suspect): void {
  if (suspects.has(suspect)) return;
  suspects.set(suspect, realTime() + GRACE);
  alarm.ringWithin(GRACE);
}

export function unwatchUndelivered(suspect: Suspect): void {
  suspects.delete(suspect);
}

function inspectSuspects(): void {
  for (const [suspect, due] of suspects) {
    const remaining = due - realTime();
    if (remaining > 0) {
      alarm.ringWithin(remaining);
      return;
    }
    suspects.delete(suspect);
    if (suspect.awaitsForeignPromise()) warnAbout(suspect);
  }
}

function warnAbout(suspect: Suspect): void {
  // Outside debug mode no stack was captured, so the function's text stands for its call site.
  const source = String(suspect.work);
  const frames = siteOf(suspect);
  const site = frames[0] ?? source;
  if (warned.has(site) || warned.size >= MOST_SITES) return;
  warned.add(site);
  warn(
    `The cancellation of ${suspect.describe()} has waited a second for a promise that it cannot interrupt. ` +
      'Use deadline or interruptible to end it regardless, withSignal to abort that work, or wrapFuture to walk away from it.',
    'ASYNCIO_UNDELIVERED_CANCELLATION',
    `It runs: ${source.replace(/\s+/g, ' ').slice(0, 160)}${formatFrames(frames)}`,
  );
}
