// Debug mode reports a stream that is never closed.

import { formatFrames, userFrames } from '../core/scope/call-sites.js';
import { currentScope } from '../core/scope/context.js';
import type { StreamWriter } from './writer.js';

let collected: FinalizationRegistry<() => void> | undefined;

/**
 * In debug mode, notes the caller's place and gives the function to call with the writer once it is open.
 * Call it before the first wait, while the user's code is still on the stack.
 */
export function watchForLeak(): ((writer: StreamWriter) => void) | undefined {
  if (!currentScope().scheduler.debug) return undefined;
  const frames = userFrames();
  return (writer) => {
    // The report must not refer to the writer, or that would never be collected.
    const { transport } = writer;
    let reported = false;
    const report = (): void => {
      if (reported || transport.isClosing()) return;
      reported = true;
      transport.context.report({
        message: `A stream was never closed. Call close, or open it with \`await using\`. It was opened${formatFrames(frames)}`,
      });
    };
    transport.onLeftOpen = report;
    collected ??= new FinalizationRegistry((notice) => notice());
    collected.register(writer, report);
  };
}
