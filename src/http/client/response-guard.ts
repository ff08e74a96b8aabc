import { Attachment } from '../../core/scope/attachment.js';
import type { Scope } from '../../core/scope/scope.js';
import { queueMicrotask } from '../../host/node/timers.js';

/**
 * Ties an open response to the scope that asked for it, and closes it if that scope ends by cancellation.
 * A scope that ends otherwise hands it outward, as it does its waits. A task that ends lets go of it.
 */
export class ResponseGuard extends Attachment {
  readonly #close: () => void;
  readonly #release: () => void;

  constructor(scope: Scope, close: () => void) {
    super();
    this.#close = close;
    this.#release = scope.scheduler.externalWaits.hold();
    this.#join(scope);
  }

  end(): void {
    this.detach();
    this.#release();
  }

  override describe(): string {
    return 'the rest of an HTTP response';
  }

  override onCancelled(): void {
    // The scope's own waits get the cancellation first. A read among them would otherwise see a closed connection.
    queueMicrotask(this.#close);
  }

  override onScopeEnd(scope: Scope): void {
    this.#join(scope.kind === 'task' ? undefined : scope);
  }

  #join(scope: Scope | undefined): void {
    this.attachTo(scope);
    if (this.holder === undefined) this.#release();
  }
}
