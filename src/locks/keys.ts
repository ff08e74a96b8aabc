// What the keyed locks and limits have in common.

export function missingKey(action: string): TypeError {
  return new TypeError(`${action} needs a key but got undefined. Pass the id of what it guards.`);
}

/** How many callers wait at all the keys together. */
export function totalWaiting(byKey: ReadonlyMap<unknown, { readonly waiting: number }>): number {
  let total = 0;
  for (const { waiting } of byKey.values()) total += waiting;
  return total;
}
