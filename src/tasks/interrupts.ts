// Turns the first SIGINT or SIGTERM into a cancellation of every live `run`.

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
type Signal = NodeJS.Signals;

const runs = new Set<(signal: Signal) => void>();
let received: Signal | undefined;
let fatal = false;

/** The signal-exit package listens only to run exit hooks, and steps aside for any other listener, as we do. */
function passiveListeners(): number {
  const emitters = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}

function onSignal(signal: Signal): void {
  if (process.listenerCount(signal) - passiveListeners() > 1) return;
  received = signal;
  // Without a listener the kernel acts on a second signal, even if JavaScript is stuck. Waiting until this one has
  // been emitted keeps signal-exit from taking itself for the only listener.
  process.nextTick(stopListening);
  for (const interrupt of runs) interrupt(signal);
}

function stopListening(): void {
  for (const signal of SIGNALS) process.off(signal, onSignal);
}

/** Writes to a pipe may still be queued, and would die with the process. */
async function die(signal: Signal): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.on('error', resolve).write('', resolve));
  }
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  // Still here: the kernel drops default-action signals for the first process of a container.
  process.exit(128 + (signal === 'SIGINT' ? 2 : 15));
}

/**
 * Calls `interrupt` on the first signal. The function that it returns takes whether `main` ended cancelled.
 * If a signal caused that, its promise never settles: the process dies of the signal once the last `run` has ended.
 */
export function handleInterrupts(interrupt: (signal: string) => void): (cancelled: boolean) => Promise<void> {
  if (runs.size === 0) for (const signal of SIGNALS) process.prependListener(signal, onSignal);
  runs.add(interrupt);
  return async (cancelled) => {
    runs.delete(interrupt);
    const signal = received;
    if (signal !== undefined && cancelled) fatal = true;
    if (runs.size === 0) {
      stopListening();
      received = undefined;
      if (signal !== undefined && fatal) await die(signal);
    }
    if (signal !== undefined && cancelled) await new Promise(() => {});
  };
}
