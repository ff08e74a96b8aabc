import { append, remove } from '../../util/linked-list.js';
import type { CancelledError } from '../errors.js';
import type { Attached, Interruption, Scope } from './scope.js';

/**
 * Something that a scope's function has started and that hears of the scope's fate: a child task, an HTTP request, a
 * subscription. When its scope ends it moves to the scope around, and outside all scopes it is let go. It must `detach`
 * itself when it is over, or it would stay for as long as a server's outermost scope does.
 */
export class Attachment implements Attached {
  previous: Attached | undefined = undefined;
  next: Attached | undefined = undefined;
  holder: Scope | undefined = undefined;

  get child(): Scope | undefined {
    return undefined;
  }

  /** Joins `scope`, or the nearest scope around it that is still open. */
  attachTo(scope: Scope | undefined): void {
    this.detach();
    while (scope?.ended) scope = scope.enclosing;
    if (scope?.parent === undefined) return;
    this.holder = scope;
    scope.attachments ??= { first: undefined, last: undefined };
    append<Attached>(scope.attachments, this);
  }

  detach(): void {
    const list = this.holder?.attachments;
    if (list !== undefined) remove<Attached>(list, this);
    this.holder = undefined;
  }

  describe(): string | undefined {
    return undefined;
  }

  onInterrupt(_interruption: Interruption): void {}

  onCancelled(_error: CancelledError): void {}

  onScopeEnd(scope: Scope): void {
    this.attachTo(scope);
  }
}
