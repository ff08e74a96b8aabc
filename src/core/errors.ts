import { brand } from '../util/brand.js';

/**
 * Puts `name` on the prototype, where it costs an instance nothing and survives minification.
 * It also has `instanceof` accept the error of that name from any other copy of the library.
 * @internal
 */
export function nameError(type: { prototype: Error }, name: string): void {
  Object.defineProperty(type.prototype, 'name', { value: name, writable: true, configurable: true });
  brand(type, name);
}

/**
 * Thrown by a wait whose task or scope was cancelled. Clean up, then let it pass.
 * A reason given to `cancel` is the `cause`, and also the message if it is a string.
 */
export class CancelledError extends Error {
  /** In debug mode, who asked for the cancellation. The stack then shows from where. */
  declare cancelledBy?: string;

  static {
    nameError(CancelledError, 'CancelledError');
  }
}

/** A time limit ran out. */
export class TimeoutError extends Error {
  static {
    nameError(TimeoutError, 'TimeoutError');
  }
}

/** The call is not allowed in the object's present state. */
export class InvalidStateError extends Error {
  static {
    nameError(InvalidStateError, 'InvalidStateError');
  }
}

/** Nothing can ever wake the waiting tasks. The message shows what each one waits for. */
export class DeadlockError extends Error {
  static {
    nameError(DeadlockError, 'DeadlockError');
  }
}
