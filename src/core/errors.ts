import { Stamp } from '../host/stamp.js';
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
 * The key under which a cancellation that the library has made shows its record. Every release of the library knows it.
 * @internal
 */
export const RECORD: unique symbol = /* @__PURE__ */ Symbol.for('asyncio-ts.cancellation');

/**
 * Puts the record on an error. `defineProperty` would hide it as well, but slows a whole cancellation by a twentieth.
 * @internal
 */
export class Recorded extends Stamp {
  readonly #record: object;

  constructor(error: CancelledError, record: object) {
    super(error);
    this.#record = record;
  }

  static recordOn(error: object): object | undefined {
    return #record in error ? error.#record : undefined;
  }
}

/**
 * Thrown by a wait whose task or scope was cancelled. Clean up, then let it pass.
 * A reason given to `cancel` is the `cause`, and also the message if it is a string.
 */
export class CancelledError extends Error {
  /** In debug mode, who asked for the cancellation. The stack then shows from where. */
  declare cancelledBy?: string;

  /** @internal */
  get [RECORD](): object | undefined {
    return Recorded.recordOn(this);
  }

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
