// The ways of waiting that transports, streams and servers share.
import { RESOLVED } from '../../core/scheduler/drain.js';
import { currentScope } from '../../core/scope/context.js';
import { AGAIN, stop } from '../../core/wait/wait.js';
import { WaitQueue } from '../../core/wait/wait-queue.js';

/** Those who wait for an object's state to change through I/O. */
export class StateWaiters {
  #label = '';
  readonly #waiters = new WaitQueue<void, () => boolean>({
    describe: () => this.#label,
    take: (holds) => (holds() ? undefined : AGAIN),
    outside: true,
  });

  /** Waits until `holds` gives true. */
  until(label: string, holds: () => boolean): Promise<void> {
    const scope = currentScope();
    if (scope.mustStop()) return stop(scope);
    if (holds()) return RESOLVED;
    this.#label = label;
    return this.#waiters.wait(scope, holds);
  }

  /** Has every waiter look again. */
  notify(): void {
    this.#waiters.wakeAll();
  }
}

/**
 * A promise of a wait that begins only if somebody awaits it. Left alone, it holds up no scope and is never
 * an unhandled rejection.
 */
export class OptionalWait implements Promise<void> {
  readonly #begin: () => Promise<void>;
  #begun: Promise<void> | undefined;

  constructor(begin: () => Promise<void>) {
    this.#begin = begin;
  }

  get [Symbol.toStringTag](): string {
    return 'Promise';
  }

  // biome-ignore lint/suspicious/noThenProperty: this is what makes it awaitable
  then<A = void, B = never>(
    onDone?: ((value: undefined) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.#begun ??= this.#begin();
    return (this.#begun as Promise<undefined>).then(onDone, onError);
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<undefined | B> {
    return this.then<undefined, B>(undefined, onError);
  }

  finally(onDone?: (() => void) | null): Promise<void> {
    return this.then().finally(onDone);
  }
}

/** Whether the caller is cleaning up after a cancellation, and so must not wait for a peer that may never answer. */
export function beingCancelled(): boolean {
  return currentScope().cancelling;
}

/**
 * Throws the caller's cancellation, if it has one, before something is taken over.
 */
export function checkpoint(): Promise<never> | undefined {
  const scope = currentScope();
  if (scope.mustStop()) return stop(scope);
  scope.noteTransfer();
  return undefined;
}
