import type { Channel } from '../host.js';

/** Workers has `node:diagnostics_channel`, but other edge runtimes refuse even an import of it. */
export function channel(name: string): Channel {
  const channels =
    'Cloudflare' in globalThis ? globalThis.process?.getBuiltinModule?.('node:diagnostics_channel') : undefined;
  return channels?.channel(name) ?? { hasSubscribers: false, publish() {} };
}
