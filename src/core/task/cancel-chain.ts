// Cancelling a task that awaits a future cancels that future, and so on down a chain of any length or shape.

/** Deeper than this, the rest of a chain is followed from a fresh stack. */
const DEEPEST = 200;

const onStack: object[] = [];
const postponed = new Map<object, () => void>();

/**
 * Calls `cancel` on behalf of `link`, and returns false instead if the chain has come round to `link` again.
 */
export function forward(link: object, cancel: () => void): boolean {
  if (onStack.includes(link) || postponed.has(link)) return false;
  if (onStack.length >= DEEPEST) {
    postponed.set(link, cancel);
    return true;
  }
  onStack.push(link);
  try {
    cancel();
    if (onStack.length === 1) for (const rest of postponed.values()) rest();
  } finally {
    onStack.pop();
    if (onStack.length === 0 && postponed.size > 0) postponed.clear();
  }
  return true;
}
