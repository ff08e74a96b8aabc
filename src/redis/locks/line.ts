import type { Scope } from '../../core/scope/scope.js';
import type { RedisCall } from '../session/call.js';

/** One call of `hold`, from when it begins to wait until it has given up its turn. */
export interface Ticket {
  /** The handle's id, a colon and a number. */
  readonly id: string;
  readonly line: Line;
  /** The wait for its turn, which gives the token. */
  readonly call: RedisCall<number>;
  /** Whether any request has named it. */
  sent?: true;
  /** Why its turn was taken away, if it was. */
  revoked?: Error;
  /** Set while its function runs. */
  onRevoked?: (() => void) | undefined;
  scope?: Scope;
}

/** What a handle asks about one key. Each is a list of tickets. */
export interface LineRequest {
  /** Waiters, which join the line, renew their place in it, or learn that it is their turn. */
  ask: string[];
  /** Holders, whose leases are to be renewed. */
  renew: string[];
  leave: string[];
}

/** The tickets whose turn it is with their tokens, the holders that Redis no longer knows, and when to ask again or -1. */
export type LineReply = [granted: [ticket: Buffer, token: number][], lost: Buffer[], dueInMs: number];

/** One request on its way. */
export interface LineExchange {
  readonly line: Line;
  readonly request: LineRequest;
  /** Whether it names every ticket, and so renews them all. */
  readonly renews: boolean;
}

/** The tickets that one handle has for one key. It does no I/O. */
export class Line {
  readonly key: string;
  /** In the order in which they came. */
  readonly waiters = new Map<string, Ticket>();
  readonly holders = new Map<string, Ticket>();
  /** Waiters that Redis has yet to hear of, or has said to ask about. */
  readonly toAsk = new Set<string>();
  /** Tickets to give up, each with the call that waits for that, if one does. */
  readonly toLeave = new Map<string, RedisCall | undefined>();
  /** By `realTime`, when the last request was sent that renewed every ticket. No lease here ends before one from then. */
  renewedAt = -Infinity;
  /** By `realTime`, when a ticket ahead of the waiters is due to end. */
  dueAt = Infinity;
  timer: NodeJS.Timeout | undefined;

  constructor(key: string) {
    this.key = key;
  }

  get empty(): boolean {
    return this.waiters.size + this.holders.size + this.toLeave.size === 0;
  }

  /** Makes the request to send now. A request that names every ticket anyway counts as a renewal. */
  exchange(renewalDue: boolean): LineExchange {
    const renews = renewalDue || (this.holders.size === 0 && this.toAsk.size === this.waiters.size);
    const request = {
      ask: [...(renews ? this.waiters.keys() : this.toAsk)],
      renew: renews ? [...this.holders.keys()] : [],
      leave: [...this.toLeave.keys()],
    };
    for (const id of this.toAsk) (this.waiters.get(id) as Ticket).sent = true;
    this.toAsk.clear();
    return { line: this, request, renews };
  }
}
