const idle = new Int32Array(1);

/** Spins for `steps` times a few nanoseconds, without touching a cache line that another thread is using. */
export function pause(steps: number): void {
  for (let left = steps; left > 0; left--) Atomics.load(idle, 0);
}
