// Keeps our cancellations from counting as unhandled rejections. A cancellation rejects every wait in a scope, and so
// every async function that awaits one, whether or not anyone awaits that function yet. Node has no hook to mark
// those promises as handled, and a listener could not hide them from other listeners, so this wraps `process.emit`.
import { hostProcess } from '../../util/host.js';
import { causesOf } from '../errors.js';

type Emit = (this: unknown, event: string | symbol, ...args: unknown[]) => boolean;

/** Marks the errors that this library made to cancel something, and its wrapper. All copies of it know the symbol. */
const OURS = Symbol.for('asyncio-ts.cancellation');
const MARK = { value: true };

/** The `code` of the error with which a request is hung up. Some clients keep only that when they wrap it. */
export const HUNG_UP = 'ASYNCIO_HUNG_UP';

const hidden = new WeakSet<object>();

/** Whether `error` was made to cancel something, and not by the user. */
export function isOurs(error: unknown): boolean {
  return OURS in Object(error);
}

/** Marks `error` as ours, which makes it no unhandled rejection. */
export function markAsOurs(error: Error): void {
  Object.defineProperty(error, OURS, MARK);
  // Others replace `emit` too, and some of them put back the one that they found.
  if (!(OURS in hostProcess.emit)) wrapEmit();
}

/** Whether `reason` is one of our cancellations, or an error that one has caused. */
export function stemsFromOurs(reason: unknown): boolean {
  return causesOf(reason).some((error) => isOurs(error) || error.code === HUNG_UP);
}

function wrapEmit(): void {
  const emit = hostProcess.emit as Emit;
  // In this mode Node raises an uncaught exception before it emits the event.
  const strict = /unhandled.rejections[= ]strict/.test(
    `${hostProcess.env.NODE_OPTIONS} ${hostProcess.execArgv.join(' ')}`,
  );
  const filter: Emit = function (event, ...args) {
    if (event === 'unhandledRejection' && stemsFromOurs(args[0])) {
      hidden.add(Object(args[1]));
      return true;
    }
    if (event === 'rejectionHandled' && hidden.has(args[0] as object)) return true;
    const raised = strict && (event === 'uncaughtException' || event === 'uncaughtExceptionMonitor');
    if (raised && args[1] === 'unhandledRejection' && stemsFromOurs(args[0])) return true;
    return emit.call(this, event, ...args);
  };
  hostProcess.emit = Object.defineProperty(filter, OURS, MARK) as typeof process.emit;
}
