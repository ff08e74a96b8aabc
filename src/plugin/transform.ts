// Decides what to do with one file, and gives the new code with its source map.
import type { SourceMap } from 'magic-string';
import { RUNTIME, WITH_PLUGIN, WITHOUT_PLUGIN } from '../host/browser/protocol.js';
import type { Peers } from './peers.js';
import { rewrite } from './rewrite.js';

const WORTH_PARSING = /\basync\b|\.\s*(?:then|catch|finally|return)\b|\bPromise\b/;

/** Gives `undefined` for a file that needs no change. It throws if the file cannot be parsed. */
export function transform(peers: Peers, code: string, id: string): { code: string; map: SourceMap } | undefined {
  const MagicString = peers['magic-string'].default ?? peers['magic-string'];
  const text = new MagicString(code);
  // The library's build for browsers is already rewritten. So is a dependency that Vite's dev server has bundled.
  if (code.includes(RUNTIME)) text.replaceAll(WITHOUT_PLUGIN, WITH_PLUGIN);
  else if (WORTH_PARSING.test(code)) rewrite(parse(peers, code, id), text);
  if (!text.hasChanged()) return undefined;
  return { code: text.toString(), map: text.generateMap({ source: id, hires: 'boundary', includeContent: true }) };
}

function parse(peers: Peers, code: string, id: string): Parameters<typeof rewrite>[0] {
  // esbuild hands over the source, and the other bundlers what their loaders have made of it.
  const extension = /\.[cm]?(tsx?)(?:$|\?)/.exec(id)?.[1] as 'ts' | 'tsx' | undefined;
  const attempt = (sourceType: 'module' | 'commonjs') =>
    peers['oxc-parser'].parseSync(id, code, { lang: extension ?? 'jsx', sourceType, preserveParens: true });
  const { program, errors } = attempt('module');
  if (errors.length === 0) return program;
  const script = attempt('commonjs');
  if (script.errors.length === 0) return script.program;
  throw new SyntaxError(errors[0]?.message);
}
