// The host for browsers and their workers.
import type { Host } from '../host.js';

export * from '../web/no-process.js';
export { filterRejections } from '../web/rejections.js';
export { captureContext, createStorage } from './context.js';
export { inspect } from './inspect.js';
export { afterMicrotasks, isPerformanceFaked, nextTurn, realTime, startTimer } from './time.js';

export const channel: Host['channel'] = () => ({ hasSubscribers: false, publish() {} });
