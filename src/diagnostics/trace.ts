// Records what the tasks of a loop do, in the Trace Event Format that Perfetto and Chrome's DevTools read.
import { InvalidStateError } from '../core/errors.js';
import { type EventLoop, getRunningLoop } from '../core/loop/loop.js';
import type { Scheduler } from '../core/scheduler/scheduler.js';
import { waitsUnder } from '../core/task/task.js';
import { writeFile } from '../host/index.js';
import { checkCount, checkNotDirect, checkOptions } from '../util/check.js';
import { checkOptionNames } from '../util/options.js';
import { Recorder, type TraceEvent } from './recorder.js';

/** The options of {@link recordTrace}. */
export interface TraceOptions {
  /** How many events to keep. Older ones are dropped. The default is 100,000, which makes a file of about 10 MB. */
  maxEvents?: number | undefined;
  /** The loop to record. The default is the running one. */
  loop?: EventLoop | undefined;
}

/** A viewer nests slices in the order in which it reads them. */
function outerFirst(a: TraceEvent, b: TraceEvent): number {
  return (
    a.start - b.start || (b.end ?? 0) - (a.end ?? 0) || Number(b.category === 'task') - Number(a.category === 'task')
  );
}

/** A recording of a loop's tasks, waits and cancellations. Disposing of it stops it. */
export class Trace implements Disposable {
  readonly #scheduler: Scheduler;
  readonly #recorder: Recorder;
  readonly #maxEvents: number;
  #final: TraceEvent[] | undefined;

  /** @internal */
  constructor(loop: EventLoop, maxEvents: number) {
    checkNotDirect(maxEvents !== undefined, 'Trace', 'Use recordTrace()');
    const { scheduler } = loop.root;
    if (scheduler.tracer !== undefined) {
      throw new InvalidStateError('recordTrace was called on a loop that is being recorded. Stop that trace first.');
    }
    this.#scheduler = scheduler;
    this.#maxEvents = maxEvents;
    this.#recorder = scheduler.tracer = new Recorder(scheduler, maxEvents);
    for (const scope of [loop.root, ...loop.root.tasks()]) {
      this.#recorder.onTaskStart(scope);
      for (const wait of waitsUnder(scope)) this.#recorder.onWaitStart(wait);
    }
  }

  /** Records nothing more. What it has can still be written. */
  stop(): void {
    if (this.#final !== undefined) return;
    this.#final = this.#events();
    this.#recorder.rows.clear();
    this.#scheduler.tracer = undefined;
  }

  /** Writes what it has so far to the file at `path`. */
  write(path: string | URL): Promise<void> {
    return writeFile(path, JSON.stringify(this));
  }

  /** The content of that file, so that `JSON.stringify` gives it as text. */
  toJSON(): { traceEvents: object[]; metadata: { dropped: number } } {
    const events = (this.#final ?? this.#events()).toSorted(outerFirst);
    const names = new Map(events.map(({ row }) => [row.id, row.name]));
    const common = (id: number) => ({ pid: 1, tid: id + 1 });
    const traceEvents = [
      { ...common(0), ph: 'M', cat: '__metadata', ts: 0, name: 'process_name', args: { name: 'asyncio-ts' } },
      ...[...names].map(([id, name]) => ({
        ...common(id),
        ph: 'M',
        cat: '__metadata',
        ts: 0,
        name: 'thread_name',
        args: { name },
      })),
      ...events.map(({ row, category, name, start, end }) => ({
        ...common(row.id),
        ...(end === undefined ? { ph: 'I', s: 't' } : { ph: 'X', dur: end - start }),
        cat: category,
        name,
        // DevTools takes a time of 0 for none.
        ts: start + 1,
        args: {},
      })),
    ];
    return { traceEvents, metadata: { dropped: this.#recorder.dropped } };
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  #events(): TraceEvent[] {
    const recorder = this.#recorder;
    const open = [...recorder.rows.values()].flatMap((row) => recorder.openSlices(row, 'pending'));
    return [...recorder.events.toArray(), ...open].slice(-this.#maxEvents);
  }
}

/** Begins to record a loop, with a row for each task, as a trace that Perfetto and Chrome's DevTools open. */
export function recordTrace(options: TraceOptions = {}): Trace {
  checkOptions('recordTrace', options, '{ maxEvents: 10_000 }');
  checkOptionNames('recordTrace', options, ['maxEvents', 'loop']);
  const { maxEvents = 100_000, loop = getRunningLoop() } = options;
  checkCount('The maxEvents of recordTrace', maxEvents, 1);
  return new Trace(loop, maxEvents);
}
