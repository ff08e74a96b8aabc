import { deliver } from '../host/node/dependants.js';
import { clearInterval, setInterval } from '../host/node/timers.js';
import { nodeFs } from '../transports/base/node.js';

/** How often a group that has lost its leader is looked at, in milliseconds. No event tells of its end. */
const RECHECK = 1000;

/** What Linux says of a process, if it is there. */
export function statusOf(pid: number | string): { zombie: boolean; group: number; waitStatus: number } | undefined {
  try {
    const stat = nodeFs().readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return { zombie: fields[0] === 'Z', group: Number(fields[2]), waitStatus: Number(fields[49]) };
  } catch {
    return undefined;
  }
}

/** An orphan stays a zombie for as long as the first process leaves it so, which in a container may be for ever. */
function onlyZombies(group: number): boolean {
  // Without /proc, or with no descriptor left to read it, there is no telling.
  if (statusOf('self') === undefined) return false;
  const runsInGroup = (name: string): boolean => {
    const status = Number(name) > 0 ? statusOf(name) : undefined;
    return status?.group === group && !status.zombie;
  };
  // A group's members are younger than its leader, so they tend to be near the end.
  try {
    return nodeFs().readdirSync('/proc').findLast(runsInGroup) === undefined;
  } catch {
    return false;
  }
}

/** The process group that a child leads. It can outlive the child. */
export class ProcessGroup {
  readonly #id: number;
  #leaderless = false;
  #forgotten = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(leader: number) {
    this.#id = leader;
  }

  /** Notes that the leader has been reaped, and calls `onEmpty` now, or soon after the other members have gone. */
  outliveLeader(onEmpty: () => void): void {
    this.#leaderless = true;
    const check = (): void => {
      if (this.signal(0)) return;
      this.forget();
      onEmpty();
    };
    this.#timer = setInterval(check, RECHECK).unref();
    check();
  }

  /** Signals every member, and says whether there was one. */
  signal(signal: NodeJS.Signals | 0): boolean {
    // The system gives out the leader's number again only once the group is empty. It is then a stranger's.
    if (this.#forgotten || (this.#leaderless && deliver(this.#id, 0))) return false;
    return deliver(-this.#id, signal);
  }

  /** Whether any member still runs. */
  running(): boolean {
    return this.signal(0) && !onlyZombies(this.#id);
  }

  /** Sends nothing from now on. */
  forget(): void {
    this.#forgotten = true;
    clearInterval(this.#timer);
  }
}
