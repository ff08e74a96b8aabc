// The host for Node.js.

import type { Host } from '../host.js';
import { nodeModule } from './modules.js';
import { followNodeHttp } from './node-http.js';
import { followUndici } from './undici.js';

export { atExit } from './at-exit.js';
export { captureContext, createStorage } from './context.js';
export { handleInterrupts } from './interrupts.js';
export { activeResources, onHiddenJob, onIdle } from './liveness.js';
export { channel, debugByDefault, warn, writeError, writeFile } from './output.js';
export { testHooks } from './real-work.js';
export { filterRejections } from './rejections.js';
export { isPerformanceFaked, realTime } from './time.js';
export { nextTick as afterMicrotasks, setImmediate as nextTurn, startTimer } from './timers.js';
export { inspect } from './util.js';

export const currentRequest: Host['currentRequest'] = undefined;

const promiseHooks = () => nodeModule('node:v8').promiseHooks;

export const hangsUp: boolean = true;
export const hangUpHooks: Host['hangUpHooks'] = {
  onInit: (listener) => promiseHooks().onInit(listener) as () => void,
  onSettled: (listener) => promiseHooks().onSettled(listener) as () => void,
  followRequests(wanted, onStart) {
    followUndici(wanted, onStart);
    followNodeHttp(wanted, onStart);
  },
};
