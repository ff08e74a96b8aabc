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
