import type { Future } from '../core/future.js';
import { type Packed, unpack } from './errors.js';
import { type Letter, unseal } from './letter.js';

/** How a function ended, on its way to another thread. */
export type Outcome = Letter<unknown> | { error: Packed };

/** Gives `future` an outcome that has just arrived, unless it is no longer wanted. */
export function deliver(outcome: Outcome, future: Future<unknown>): void {
  if (future.done()) return;
  if ('error' in outcome) future.settle('failed', unpack(outcome.error));
  else future.settle('fulfilled', unseal(outcome));
}
