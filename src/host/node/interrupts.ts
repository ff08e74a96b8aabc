// Turns the first SIGINT or SIGTERM into a cancellation of every live `run`.

import { armLastResort, dependants, disarmLastResort, killRemaining } from './dependants.js';
import { nodeModule } from './modules.js';
import { nextTick, setImmediate } from './timers.js';

type InterruptSignal = 'SIGINT' | 'SIGTERM';

const LISTENERS = [
  ['SIGINT', () => onSignal('SIGINT')],
  ['SIGTERM', () => onSignal('SIGTERM')],
] as const;

const runs = new Set<(signal: InterruptSignal) => void>();
/** The signal that the process is to die of, once the last run has ended. */
let fatal: InterruptSignal | undefined;

/** Only the main thread gets signals. */
export function onMainThread(): boolean {
  return nodeModule('node:worker_threads').isMainThread;
}

/** The signal-exit package listens only to run exit hooks, and steps aside for any other listener, as we do. */
function passiveListeners(): number {
  const emitters = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}

function onSignal(signal: InterruptSignal): void {
  if (process.listenerCount(signal) - passiveListeners() > 1) return;
  // Without a listener the kernel acts on a second signal, even if JavaScript is stuck. Waiting until this one has
  // been emitted keeps signal-exit from taking itself for the only listener.
  nextTick(stopListening);
  armLastResort();
  for (const interrupt of runs) interrupt(signal);
}

function stopListening(): void {
  for (const [signal, listener] of LISTENERS) process.off(signal, listener);
}

/** Node drops a caught signal if its listener goes before libuv has polled. A poll lies between any two immediates. */
function deliverCaughtSignals(): Promise<void> {
  return new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
}

async function die(signal: InterruptSignal): Promise<void> {
  await Promise.all([...dependants].map((end) => end()));
  // Writes to a pipe may still be queued, and would die with the process.
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.on('error', resolve).write('', resolve));
  }
  killRemaining();
  // signal-exit stepped aside for us, and has yet to run its hooks.
  if (process.listenerCount(signal) === passiveListeners()) process.emit(signal, signal);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
  // Still here: the kernel drops default-action signals for the first process of a container.
  process.exit(128 + (signal === 'SIGINT' ? 2 : 15));
}

/**
 * Calls `interrupt` on the first signal, which says whether `main` was still there to be cancelled. The function that
 * this returns takes whether `main` ended cancelled. Unless `main` dealt with the signal, its promise never settles:
 * the process dies of the signal once the last `run` has ended.
 */
export function handleInterrupts(
  interrupt: (signal: string) => boolean,
): ((cancelled: boolean) => Promise<void>) | undefined {
  if (!onMainThread()) return undefined;
  let received: InterruptSignal | undefined;
  let heard = false;
  const onInterrupt = (signal: InterruptSignal): void => {
    received = signal;
    heard = interrupt(signal);
  };
  if (fatal !== undefined) onInterrupt(fatal);
  else if (runs.size === 0) for (const [signal, listener] of LISTENERS) process.prependListener(signal, listener);
  runs.add(onInterrupt);
  return async (cancelled) => {
    await deliverCaughtSignals();
    runs.delete(onInterrupt);
    const dies = received !== undefined && (cancelled || !heard);
    if (dies) fatal ??= received;
    if (runs.size === 0) {
      stopListening();
      if (fatal !== undefined) await die(fatal);
      disarmLastResort();
    }
    if (dies) await new Promise(() => {});
  };
}
