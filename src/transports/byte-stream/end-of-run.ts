// What becomes of a transport that is still open when `run` ends.
import { suspend } from '../../core/wait/suspend.js';
import type { BaseTransport } from '../base/base-transport.js';
import { isSocket } from '../base/extra-info.js';
import { isStandard } from './node-streams.js';
import { SHUTDOWN_TIMEOUT, type StreamAdapter } from './stream-adapter.js';

/** How long `run` waits for a peer that has stopped reading, before the rest is sent without it. */
const PATIENCE = 1000;

type Losable = Pick<BaseTransport<object>, 'lost' | 'onLost'>;

/**
 * Closes `adapter`, and waits for as long as the peer keeps taking bytes.
 * @internal
 */
export async function closeAtEndOfRun(transport: Losable, adapter: StreamAdapter): Promise<void> {
  adapter.awaitsPeer = false;
  adapter.shutDown();
  adapter.advance();
  if (isSocket(adapter.stream) && !isStandard(adapter.stream)) adapter.limitSilence(SHUTDOWN_TIMEOUT);
  let progress: number;
  do {
    progress = adapter.sender.progress;
    await lossWithin(transport, PATIENCE);
  } while (!transport.lost && adapter.sender.progress > progress);
}

/** Waits by the real clock, since a virtual one would run ahead of the peer. */
function lossWithin(transport: Losable, ms: number): Promise<void> {
  const { onLost } = transport;
  return suspend(
    (resolve) => {
      if (transport.lost) return resolve();
      const timer = setTimeout(resolve, ms);
      transport.onLost = () => {
        onLost?.();
        clearTimeout(timer);
        resolve();
      };
      return () => clearTimeout(timer);
    },
    { label: 'a transport to close', outside: true },
  );
}
