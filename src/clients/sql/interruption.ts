import { clearTimeout, setTimeout } from '../../host/node/timers.js';
import type { CancelPolicy, DriverConnection } from './driver.js';

/** A cancel request that overtakes its statement does nothing, so it is repeated after this long, and then ever more slowly. */
const FIRST_PAUSE = 50;

/**
 * Cancels the statement that one connection is running, within a time limit.
 *
 * A cancel request names a connection and not a statement, so one that is slow could stop the next statement instead.
 * The interruption is therefore over only when the statement has ended and the server has confirmed every request.
 */
export class Interruption {
  /** Whether any request has set out. */
  requested = false;
  readonly #connection: DriverConnection;
  readonly #policy: CancelPolicy;
  readonly #onOver: (safe: boolean) => void;
  readonly #over = new AbortController();
  readonly #limit: NodeJS.Timeout;
  #repeat: NodeJS.Timeout | undefined = undefined;
  #underWay = false;
  #unconfirmed = false;
  #statementEnded = false;

  /** @param onOver called once. If it is not `safe`, the server has not answered, and the connection must not be used again. */
  constructor(connection: DriverConnection, policy: CancelPolicy, onOver: (safe: boolean) => void) {
    this.#connection = connection;
    this.#policy = policy;
    this.#onOver = onOver;
    this.#limit = setTimeout(() => this.#end(false), Math.min(policy.timeout, 2 ** 31 - 1));
  }

  /** Without this call, it only waits for the statement. */
  async request(pause = FIRST_PAUSE): Promise<void> {
    const { signal } = this.#over;
    await this.#policy.inTurn(async () => {
      if (signal.aborted) return;
      this.requested = this.#underWay = true;
      // A request that failed may still be on its way. That costs the connection, and the caller hears of its cancellation.
      await this.#connection.requestCancel(signal).catch(() => {
        this.#unconfirmed = true;
      });
      this.#underWay = false;
    });
    if (this.#statementEnded) this.#end(!this.#unconfirmed);
    else if (!signal.aborted) this.#repeat = setTimeout(() => void this.request(2 * pause), pause);
  }

  onStatementEnd(): void {
    this.#statementEnded = true;
    if (!this.#underWay) this.#end(!this.#unconfirmed);
  }

  #end(safe: boolean): void {
    if (this.#over.signal.aborted) return;
    this.#over.abort();
    clearTimeout(this.#limit);
    clearTimeout(this.#repeat);
    this.#onOver(safe);
  }
}
