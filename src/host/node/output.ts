// Where warnings, diagnostics and traces go.
import { nodeModule } from './modules.js';
import { debuglog } from './util.js';

export { channel } from 'node:diagnostics_channel';

export function warn(message: string, code: string, detail?: string): void {
  process.emitWarning(message, detail === undefined ? { code } : { code, detail });
}

export function writeError(text: string): void {
  process.stderr.write(text);
}

export function writeFile(path: string | URL, text: string): Promise<void> {
  return nodeModule('node:fs').promises.writeFile(path, text);
}

export function debugByDefault(): boolean {
  return debuglog('asyncio').enabled;
}
