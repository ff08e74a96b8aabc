// Bun calls the listeners of `unhandledRejection` without going through `process.emit`, so this adds a listener.
import type { RejectionFilter } from '../host.js';

export function filterRejections(filter: RejectionFilter): void {
  const listener = (reason: unknown, promise: object): void => {
    if (filter.claims(reason)) filter.handle(reason, promise);
    else if (process.listenerCount('unhandledRejection') === 1) throw reason;
  };
  process.on('unhandledRejection', listener);
}
