// What the rules for SQL need from a driver.

/** One connection of a driver. */
export interface DriverConnection {
  /** What begins a string or a comment in its dialect. */
  readonly stringStart: RegExp;
  /** Whether a statement that is handed over now would be sent, or fail, at once, and not wait behind another. */
  isIdle(): boolean;
  /** Calls `listener` once, when `isIdle` may have changed. */
  onceProgress(listener: () => void): void;
  inTransaction(): boolean;
  /** Asks the server, on another connection, to stop what this one runs. It resolves once the server has done so. */
  requestCancel(signal: AbortSignal): Promise<void>;
  /** Whether this outcome of a statement may be the effect of a cancel request. `error` is null if it succeeded. */
  wasInterrupted(error: unknown, text: string): boolean;
  /** The result for a ROLLBACK that was not needed, because closing the connection has had the same effect. */
  emptyResult(): unknown;
  /** Closes it at once, without raising an `error` event. */
  destroy(): void;
}

/** How many cancel requests of one pool may be under way, each on a connection of its own. */
const MOST_REQUESTS = 8;

/** What all the connections of one cancellable client share. */
export class CancelPolicy {
  /** How many milliseconds the server has to answer once a caller is cancelled. */
  readonly timeout: number;
  readonly #waiting: (() => void)[] = [];
  #underWay = 0;

  constructor(timeout: number) {
    this.timeout = timeout;
  }

  /** Runs `request` when its turn comes. This is no library wait, since it must go on after its caller's loop has ended. */
  async inTurn(request: () => Promise<void>): Promise<void> {
    if (this.#underWay < MOST_REQUESTS) this.#underWay++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      await request();
    } finally {
      const next = this.#waiting.shift();
      if (next === undefined) this.#underWay--;
      else next();
    }
  }
}
