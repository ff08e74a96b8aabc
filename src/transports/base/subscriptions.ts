import { currentRoot } from '../../core/scope/context.js';
import type { RootScope } from '../../core/scope/root.js';

/**
 * Callbacks that the outside world triggers, at most one for each loop and key. While a loop has one it is not
 * deadlocked, and the end of `run` removes them.
 */
export class Subscriptions<K> {
  readonly #removers = new WeakMap<RootScope, Map<K, () => void>>();

  /** Replaces the subscription for `key` on the loop of `root`. `undo` is called once, when this one is removed. */
  add(root: RootScope, key: K, undo: () => void): void {
    const removers = this.#removers.get(root) ?? new Map<K, () => void>();
    this.#removers.set(root, removers);
    removers.get(key)?.();
    const release = root.scheduler.externalWaits.hold();
    const remove = (): void => {
      if (removers.get(key) !== remove) return;
      removers.delete(key);
      root.finalizers.delete(remove);
      release();
      undo();
    };
    removers.set(key, remove);
    root.finalizers.add(remove);
  }

  /** Removes the subscription for `key`, and says whether there was one. */
  remove(key: K, root: RootScope = currentRoot()): boolean {
    const remove = this.#removers.get(root)?.get(key);
    remove?.();
    return remove !== undefined;
  }
}
