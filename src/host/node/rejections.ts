// Filters unhandled rejections. Node has no hook that marks a promise as handled, and a listener could not hide a
// rejection from other listeners, so this wraps `process.emit`.
import type { RejectionFilter } from '../host.js';
import { hostProcess } from './process.js';

type Emit = (this: unknown, event: string | symbol, ...args: unknown[]) => boolean;

/** Marks a wrapper, so that no release of the library wraps it again. */
const WRAPPER = /* @__PURE__ */ Symbol.for('asyncio-ts.cancellation');

export function filterRejections(filter: RejectionFilter): void {
  const claimed = new WeakSet<object>();
  // In this mode Node raises an uncaught exception before it emits the event.
  const strict = /unhandled.rejections[=\s"']+strict/.test(
    `${hostProcess.env.NODE_OPTIONS} ${hostProcess.execArgv.join(' ')}`,
  );
  const wrappers = new WeakSet<Emit>();
  const wrap = (emit: Emit): Emit => {
    if (wrappers.has(emit)) return emit;
    const wrapper: Emit = function (event, ...args) {
      const [reason, promise] = args;
      if (event === 'unhandledRejection' && filter.claims(reason)) {
        claimed.add(Object(promise));
        filter.handle(reason, Object(promise));
        return true;
      }
      if (event === 'rejectionHandled' && claimed.has(reason as object)) return true;
      const raised = strict && (event === 'uncaughtException' || event === 'uncaughtExceptionMonitor');
      if (raised && args[1] === 'unhandledRejection' && filter.claims(reason)) return true;
      return emit.call(this, event, ...args);
    };
    wrappers.add(wrapper);
    return Object.defineProperty(wrapper, WRAPPER, { value: true });
  };
  // Other packages replace `emit` too. signal-exit, for one, puts back the function that it saw when it was imported.
  // So whatever is assigned from now on is wrapped in its turn.
  let current = wrap(hostProcess.emit as Emit);
  Object.defineProperty(hostProcess, 'emit', {
    configurable: true,
    get: () => current,
    set(emit: Emit) {
      current = wrap(emit);
    },
  });
}
