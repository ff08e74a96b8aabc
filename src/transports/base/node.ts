// Node's modules load on first use, so a program that does no I/O does not pay for them at start-up.
import { nodeModule } from '../../host/node/modules.js';

export const nodeFs = (): typeof import('node:fs') => nodeModule('node:fs');
export const nodeStream = (): typeof import('node:stream') => nodeModule('node:stream');
export const nodeTls = (): typeof import('node:tls') => nodeModule('node:tls');
export const nodeTty = (): typeof import('node:tty') => nodeModule('node:tty');

/** An error in the shape of Node's own, for a fault that Node does not report by itself. */
export function systemError(code: string, message: string): NodeJS.ErrnoException {
  return Object.assign(new Error(message), { code });
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | null | undefined)?.code;
}

/** As an `error` listener, keeps a late error of something we are done with from ending the process. */
export function ignore(): void {}
