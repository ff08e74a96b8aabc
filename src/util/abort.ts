// Listens to an AbortSignal at a constant cost for each listener.

/** The listeners of one signal share one DOM listener, whose list Node scans on every change and warns about. */
class Subscribers extends Set<() => void> {
  handleEvent(): void {
    for (const listener of this) listener();
  }
}

const subscribers = new WeakMap<AbortSignal, Subscribers>();

/** Calls `listener` when `signal` aborts, and returns the undo. Both cost O(1). */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = subscribers.get(signal) ?? new Subscribers();
  if (listeners.size === 0) {
    subscribers.set(signal, listeners);
    signal.addEventListener('abort', listeners);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', listeners);
  };
}
