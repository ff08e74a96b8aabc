// Turns on what automatic hang-up needs. The promise hooks slow every `await` in the process, so they are on only
// while some scope may have to hang up a request, and for a second or two afterwards.
import { watchCallbacks } from '../../core/scope/callbacks.js';
import { leftBehind } from '../../core/scope/left-behind.js';
import { hangUpHooks } from '../../host/index.js';
import { Alarm } from '../../util/alarm.js';
import { share } from '../../util/share.js';
import { trackAwaiters } from './awaiters.js';
import { sparing } from './interruption.js';
import { followsRequests, onRequest } from './requests.js';

const CHECK_PERIOD = 1000;

class HookUsers {
  #open = 0;
  #usedLately = false;
  #stop: (() => void) | undefined = undefined;
  readonly #alarm = new Alarm(() => this.#check(), { keepsAlive: false });

  constructor() {
    if (hangUpHooks === undefined) return;
    hangUpHooks.followRequests(followsRequests, onRequest);
    watchCallbacks();
  }

  add(): void {
    this.#open++;
    this.#usedLately = true;
    if (this.#stop !== undefined || hangUpHooks === undefined) return;
    this.#stop = trackAwaiters(hangUpHooks);
    this.#alarm.ringWithin(CHECK_PERIOD);
  }

  remove(): void {
    this.#open--;
  }

  #check(): void {
    if (
      this.#open > 0 ||
      this.#usedLately ||
      sparing.size > 0 ||
      leftBehind().some((scope) => scope.hangUp !== false)
    ) {
      this.#usedLately = false;
      this.#alarm.ringWithin(CHECK_PERIOD);
      return;
    }
    this.#stop?.();
    this.#stop = undefined;
  }
}

let users: HookUsers | undefined;

/** The count of the scopes that need the hooks. All copies of the library use one, and so one set of hooks. */
export function hookUsers(): HookUsers {
  users ??= share('hook users', () => new HookUsers());
  return users;
}
