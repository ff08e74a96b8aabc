import { nameError } from '../core/errors.js';

/** `getNowait` found no item, or `get` ran out of time. */
export class QueueEmpty extends Error {
  static {
    nameError(QueueEmpty, 'QueueEmpty');
  }
}

/** `putNowait` found no room, or `put` ran out of time. */
export class QueueFull extends Error {
  static {
    nameError(QueueFull, 'QueueFull');
  }
}

/** The queue was shut down: it takes no more items, and has none left to give. */
export class QueueShutDown extends Error {
  static {
    nameError(QueueShutDown, 'QueueShutDown');
  }
}

// What every kind of queue says.

/** @internal */
export function closedToPuts(): QueueShutDown {
  return new QueueShutDown('The queue is shut down and takes no more items');
}

/** @internal */
export function closedAndEmpty(): QueueShutDown {
  return new QueueShutDown('The queue is shut down and empty');
}

/** @internal */
export function emptyNow(): QueueEmpty {
  return new QueueEmpty('The queue is empty. Use get to wait for an item.');
}

/** @internal */
export function noUnfinishedItem(): RangeError {
  return new RangeError('taskDone was called with 0 unfinished items. Call it once for each item that get gave.');
}
