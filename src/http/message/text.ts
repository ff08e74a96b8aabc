// Chooses the encoding of a body, and decodes it.
import { isAscii } from 'node:buffer';
import { MIMEType } from 'node:util';
import { checkOptions, show } from '../../util/check.js';
import { checkOptionNames } from '../../util/options.js';

/** The options of `text` and `json`. */
export interface TextOptions {
  /** Overrides the message's charset. Any label that `TextDecoder` knows. A byte-order mark overrides both. */
  encoding?: string | undefined;
  /** With false, bytes that are invalid in the encoding become U+FFFD. By default they are an error. */
  fatal?: boolean | undefined;
}

const UTF8 = new TextDecoder('utf-8', { fatal: true });
const OPTIONS = ['encoding', 'fatal'];
const REMEDIES = {
  charset: 'Write encoding.',
  timeout: 'Write timeout(ms, () => ...) around it.',
  signal: 'Write cancelOn(signal, () => ...) around it.',
  limit: 'Give maxBodySize to request or serve.',
};

export function checkTextOptions(action: string, options: TextOptions): void {
  checkOptions(action, options, "{ encoding: 'windows-1252' }");
  checkOptionNames(action, options, OPTIONS, REMEDIES);
  if (options.encoding !== undefined) decoderFor(options.encoding, true);
}

/** Decodes a body by its byte-order mark, or else the caller's choice, the charset of `contentType`, or UTF-8. */
export function decodeText(bytes: Buffer, contentType: string | undefined, options: TextOptions): string {
  const label = markedEncoding(bytes) ?? options.encoding ?? charsetOf(contentType) ?? 'utf-8';
  const decoder = decoderFor(label, options.fatal ?? true);
  try {
    // ASCII needs only a copy, which takes half the time.
    if (decoder.encoding === 'utf-8') return isAscii(bytes) ? bytes.toString('latin1') : decoder.decode(bytes);
    // Some versions of Node take windows-1252 for ISO 8859-1 when it comes in one piece, and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (cause) {
    throw new TypeError(
      `The body is not valid ${decoder.encoding}. Its Content-Type must name the right charset, ` +
        'or it must be read with the encoding option, or with { fatal: false }.',
      { cause },
    );
  }
}

function markedEncoding(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined;
}

function charsetOf(contentType = ''): string | undefined {
  const parameters = contentType.indexOf(';');
  if (parameters < 0) return undefined;
  // The type itself does not matter here, and a malformed one must not hide the charset.
  return new MIMEType(`text/plain${contentType.slice(parameters)}`).params.get('charset') || undefined;
}

function decoderFor(label: string, fatal: boolean): InstanceType<typeof TextDecoder> {
  if (fatal && (label === 'utf-8' || label === 'UTF-8')) return UTF8;
  try {
    return new TextDecoder(label, { fatal });
  } catch (cause) {
    throw new RangeError(`The encoding ${show(label)} is unknown. Name one such as utf-8 or windows-1252.`, { cause });
  }
}
