import { until } from '../support/until.js';

/** The words of docs/shared-memory.md that are odd while a thread may be asleep at them. */
const GATES = { getSync: 0, putSync: 32 };

/** Waits until some thread has gone to sleep in `method` of `queue`. */
export const untilAsleep = (queue, method) => until(() => new Int32Array(queue.handle.signals)[GATES[method]] & 1);
