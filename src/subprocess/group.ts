import { clearInterval, setInterval } from 'node:timers';
import { nodeFs } from '../transports/node.js';

/** How often a group that has lost its leader is looked at, in milliseconds. No event tells of its end. */
const RECHECK = 1000;

/** Sends a signal, and says whether anything got it. */
export function deliver(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

/** An orphan stays a zombie for as long as the first process leaves it so, which in a container may be for ever. */
function onlyZombies(group: number): boolean {
  if (process.platform !== 'linux') return false;
  const fs = nodeFs();
  const runsInGroup = (pid: string): boolean => {
    try {
      const stat = fs.readFileSync(`/proc/${pid}/stat`, 'latin1');
      const [state, , itsGroup] = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 3);
      return Number(itsGroup) === group && state !== 'Z';
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'EMFILE';
    }
  };
  try {
    // A group's members are younger than its leader, so they tend to be near the end.
    return fs.readdirSync('/proc').findLast((name) => Number(name) > 0 && runsInGroup(name)) === undefined;
  } catch {
    return false;
  }
}

/** The process group that a child leads. It can outlive the child. */
export class Group {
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
