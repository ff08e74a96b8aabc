/** What a timer sets off. */
export interface TimerTarget {
  /** Equal timers with the same orderGroup fire in order, even under `explore`. */
  readonly orderGroup?: unknown;
  onTimer(): void;
  describe(): string;
}

export class Timer {
  readonly when: number;
  readonly order: number;
  /** Gone once the timer is cancelled, which may be after it has moved to the ready list. */
  target: TimerTarget | undefined;
  /** Its place in the heap, or -1. */
  index = -1;

  constructor(when: number, order: number, target: TimerTarget) {
    this.when = when;
    this.order = order;
    this.target = target;
  }

  run(): void {
    this.target?.onTimer();
  }

  describe(): string {
    return this.target?.describe() ?? 'a timer';
  }
}

/** A timer that a test's fake timers will set off, and that is in no heap. */
export class FakeTimer extends Timer {
  readonly clear: () => void;

  constructor(when: number, target: TimerTarget, clear: () => void) {
    super(when, 0, target);
    this.clear = clear;
  }
}

function precedes(a: Timer, b: Timer): boolean {
  return a.when < b.when || (a.when === b.when && a.order < b.order);
}

/** A binary heap of timers, by time and then by age. Each knows its place, so a cancelled one leaves at once. */
export class TimerHeap {
  readonly #heap: Timer[] = [];
  #added = 0;

  get earliest(): Timer | undefined {
    return this.#heap.length === 0 ? undefined : this.#heap[0];
  }

  add(when: number, target: TimerTarget): Timer {
    const timer = new Timer(when, this.#added++, target);
    this.#raise(timer, this.#heap.push(timer) - 1);
    return timer;
  }

  remove(timer: Timer): void {
    const heap = this.#heap;
    const hole = timer.index;
    const last = heap.pop() as Timer;
    timer.index = -1;
    // Optimised `pop` never shrinks the array's storage. Setting the length does.
    if (heap.length === 0) heap.length = 0;
    if (last !== timer) this.#raise(last, this.#sink(hole));
  }

  /** Moves a hole down to a leaf, which takes half the comparisons of sinking the timer that will fill it. */
  #sink(hole: number): number {
    const heap = this.#heap;
    for (let child = 2 * hole + 1; child < heap.length; child = 2 * hole + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1] as Timer, heap[child] as Timer)) child++;
      this.#place(heap[child] as Timer, hole);
      hole = child;
    }
    return hole;
  }

  #raise(timer: Timer, hole: number): void {
    while (hole > 0) {
      const above = (hole - 1) >> 1;
      const parent = this.#heap[above] as Timer;
      if (!precedes(timer, parent)) break;
      this.#place(parent, hole);
      hole = above;
    }
    this.#place(timer, hole);
  }

  #place(timer: Timer, index: number): void {
    this.#heap[index] = timer;
    timer.index = index;
  }
}
