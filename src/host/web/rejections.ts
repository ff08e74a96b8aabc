// Filters unhandled rejections where they are events of the global object.
import type { RejectionFilter } from '../host.js';

type RejectionEvent = Event & { reason: unknown; promise: object };

export function filterRejections(filter: RejectionFilter): void {
  const listener = (event: Event): void => {
    const { reason, promise } = event as RejectionEvent;
    if (!filter.claims(reason)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    filter.handle(reason, promise);
  };
  (globalThis as unknown as EventTarget).addEventListener('unhandledrejection', listener, { capture: true });
}
