// What timeouts and deadlines have in common.
import { currentScope } from '../core/scope/context.js';
import { attachmentsOf, type Scope, scopesWithin } from '../core/scope/scope.js';
import type { Wait } from '../core/wait/wait.js';
import { channel } from '../host/index.js';

/** A `TimeoutError` names this many of the things that were awaited. */
const MOST_NAMED = 5;

const expiries = /* @__PURE__ */ channel('asyncio-ts:timeout');

/**
 * The milliseconds until the nearest time limit around the caller runs out, or `Infinity` if there is none. Use it to
 * pass a budget on to another service. The limits of `timeout`, `deadline` and `taskMiddleware` all count, also in the
 * tasks of `taskGroup`, `gather` and the like. They do not count in `createTask` or `uncancellable`.
 */
export function remainingTime(): number {
  const current = currentScope();
  let earliest = Infinity;
  for (let scope: Scope | undefined = current; scope !== undefined; scope = scope.enclosing) {
    if (scope.state !== 'closed') earliest = Math.min(earliest, Number(scope.expiresAt ?? Infinity));
    if (scope.shielded && !scope.ended) break;
  }
  return Math.max(earliest - current.scheduler.clock.now(), 0);
}

/**
 * What the function of `scope` is waiting for, in words: the requests and the operations under it.
 * @internal
 */
export function describeAwaited(top: Scope): string {
  const started = new Set<string>();
  const waits = new Set<string>();
  for (const scope of scopesWithin(top, () => true)) {
    for (const attached of attachmentsOf(scope)) started.add(attached.describe() ?? '');
    for (let member = scope.first; member !== undefined; member = member.next) {
      if (member.kind === 'wait') waits.add((member as Wait).source.describe(member as Wait));
    }
  }
  const names = [...started, ...waits].filter(Boolean);
  if (names.length > MOST_NAMED) names.splice(MOST_NAMED, Infinity, `${names.length - MOST_NAMED} more`);
  return names.join(', ') || 'a foreign promise';
}

/**
 * Tells the subscribers of the diagnostics channel that the time limit of `scope` has run out.
 * @internal
 */
export function publishExpiry(scope: Scope, ms: number): void {
  if (expiries.hasSubscribers) expiries.publish({ scope: scope.describe(), ms, waitingFor: describeAwaited(scope) });
}
