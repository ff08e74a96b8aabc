/**
 * The errors in `error`, through any depth of `AggregateError`, in order. Any other value gives a list of itself.
 * Filter the list to handle some kinds of error and throw the rest, as Python does with `except*`.
 */
export function errorsOf(error: unknown): unknown[] {
  const leaves: unknown[] = [];
  const opened = new Set<unknown>();
  for (const rest = [error]; rest.length > 0; ) {
    const next = rest.pop();
    if (!isGroup(next)) {
      leaves.push(next);
    } else if (!opened.has(next)) {
      opened.add(next);
      for (const inner of next.errors.toReversed()) rest.push(inner);
    }
  }
  return leaves;
}

/** One from another realm, as Node's own are under Jest, is known by its name. */
function isGroup(value: unknown): value is { errors: unknown[] } {
  const { name, errors } = Object(value) as Partial<AggregateError>;
  return (value instanceof AggregateError || name === 'AggregateError') && Array.isArray(errors) && errors.length > 0;
}

/**
 * The key of an error's method that gives the properties which a group of only such errors takes from the first.
 * @internal
 */
export const GROUP_PROPERTIES: unique symbol = Symbol.for('asyncio-ts.group-properties');

/**
 * Makes the error of a call whose members have failed.
 * @internal
 */
export function aggregate(errors: unknown[], message: string): AggregateError {
  const group = new AggregateError(errors, message);
  const leaves = errorsOf(group).map(Object);
  if (!leaves.every((leaf) => GROUP_PROPERTIES in leaf)) return group;
  return Object.defineProperties(group, leaves[0][GROUP_PROPERTIES]());
}
