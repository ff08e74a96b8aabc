// For a host such as Cloudflare Workers, which runs each callback for one request, and may drop a request at any await.
import type { HostRequest } from '../../host/host.js';
import { share } from '../../util/share.js';
import { warnOnce } from '../../util/warn.js';
import { Scheduler } from '../scheduler/scheduler.js';
import { RootScope } from './root.js';

/**
 * Closes the loop of `root` if its request is dropped. Its waits leave their lines, and its tasks end as cancelled, so
 * that no other request is left waiting for them.
 */
export function closeWithRequest(root: RootScope, request: HostRequest): void {
  const { scheduler } = root;
  const forget = request.claim({
    busy() {
      if (scheduler.closed) forget();
      return !scheduler.closed && (scheduler.active || !root.empty || root.hasTasks);
    },
    drop() {
      forget();
      scheduler.closed = true;
      scheduler.running = false;
      for (const task of root.tasks()) task.discard();
      root.discard();
      scheduler.close();
    },
  });
}

/** What the default loops of requests have in common, as the one default loop of other hosts would. */
export const requestLoops: { roots: WeakMap<HostRequest, RootScope>; setUp?: (root: RootScope) => void } = share(
  'request loops',
  () => ({ roots: new WeakMap() }),
);

/** The default loop of `request`. */
export function rootOfRequest(request: HostRequest): RootScope {
  const { roots } = requestLoops;
  let root = roots.get(request);
  if (root === undefined || root.scheduler.closed) {
    root = new RootScope(new Scheduler());
    root.scheduler.running = true;
    roots.set(request, root);
    closeWithRequest(root, request);
    requestLoops.setUp?.(root);
  }
  return root;
}

/** Calls `release` if `request` is dropped before the function that this returns is called. */
export function releaseWithRequest(request: HostRequest, release: () => void): () => void {
  const forget = request.claim({
    busy: () => true,
    drop() {
      forget();
      warnOnce(
        'ASYNCIO_DROPPED_HOLDER',
        '',
        'A request ended while it held a lock, so the lock was released, and what it guards may be half changed. ' +
          'Pass the work that holds the lock to ctx.waitUntil(...), so that it can finish.',
      );
      release();
    },
  });
  return forget;
}
