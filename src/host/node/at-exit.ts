const hooks = new Set<() => void>();

function onExit(): void {
  for (const hook of hooks) hook();
}

/** Calls `hook` when this thread exits, and returns the undo. All hooks share one listener, which goes with the last. */
export function atExit(hook: () => void): () => void {
  if (hooks.size === 0) process.on('exit', onExit);
  hooks.add(hook);
  return () => {
    if (hooks.delete(hook) && hooks.size === 0) process.off('exit', onExit);
  };
}
