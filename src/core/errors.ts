/**
 * Puts `name` on the prototype, where it costs an instance nothing and survives minification.
 * It also has `instanceof` accept the error of that name from any other copy of the library.
 * @internal
 */
export function nameError(type: { prototype: Error }, name: string): void {
  Object.defineProperty(type.prototype, 'name', { value: name, writable: true, configurable: true });
  const brand = Symbol.for(`asyncio-ts.${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: { prototype: object }, value: unknown): boolean {
      if (typeof value !== 'object' || value === null) return false;
      return this === type ? brand in value : Object.prototype.isPrototypeOf.call(this.prototype, value);
    },
  });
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

/**
 * `error` and its chain of causes, up to a `TimeoutError`. The cause of that is a cancellation which has served its end.
 * @internal
 */
export function causesOf(error: unknown): { code?: unknown }[] {
  const chain = new Set<{ code?: unknown; name?: unknown; cause?: unknown }>();
  let link = error as { name?: unknown; cause?: unknown } | null;
  while (typeof link === 'object' && link !== null && link.name !== 'TimeoutError' && !chain.has(link)) {
    chain.add(link);
    link = link.cause as typeof link;
  }
  return [...chain];
}
