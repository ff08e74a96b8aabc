// Content codings: which ones a message uses or accepts, and the zlib stream for each.
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

/** In our order of preference. */
const CODINGS = ['br', 'gzip', 'deflate'] as const;
export type Coding = (typeof CODINGS)[number];

export const ACCEPT_ENCODING = 'gzip, deflate, br';
/** Each layer costs a decoder's memory, and no honest sender uses more. */
const MOST_LAYERS = 3;
/** Brotli's default of 11 is for files that are compressed once, and is a hundred times slower. */
const BROTLI_QUALITY = 4;

const isCoding = (name: string): name is Coding => CODINGS.includes(name as Coding);

/** The codings of a `Content-Encoding` in the order they were applied, or `undefined` if we cannot undo them. */
export function parseCodings(header: string | undefined): Coding[] | undefined {
  if (header === undefined) return [];
  const names = header
    .split(',')
    .map((name) => name.trim().toLowerCase())
    .map((name) => (name === 'x-gzip' ? 'gzip' : name))
    .filter((name) => name !== '' && name !== 'identity');
  return names.length <= MOST_LAYERS && names.every(isCoding) ? names : undefined;
}

/** A decoder for data that starts with the byte `first`, which tells deflate in its zlib wrapper from raw deflate. */
export function createDecoder(coding: Coding, first: number): Transform {
  if (coding === 'br') return zlib.createBrotliDecompress();
  if (coding === 'gzip') return zlib.createGunzip();
  return (first & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw();
}

/** The coding that an `Accept-Encoding` ranks highest, or `undefined` if it prefers none. */
export function chooseCoding(header = ''): Coding | undefined {
  const weights = new Map<string, number>();
  for (const entry of header.toLowerCase().split(',')) {
    const [name = '', weight = 'q=1'] = entry.split(';').map((part) => part.trim());
    weights.set(name, Number(weight.slice(2)) || 0);
  }
  const weightOf = (name: string): number => weights.get(name) ?? weights.get('*') ?? 0;
  const best = CODINGS.reduce((a, b) => (weightOf(b) > weightOf(a) ? b : a));
  return weightOf(best) > 0 && weightOf(best) >= weightOf('identity') ? best : undefined;
}

/** An encoder that holds nothing back, so that each write of a live stream reaches the client at once. */
export function createEncoder(coding: Coding): Transform {
  const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = zlib.constants;
  if (coding === 'gzip') return zlib.createGzip({ flush: Z_SYNC_FLUSH });
  if (coding === 'deflate') return zlib.createDeflate({ flush: Z_SYNC_FLUSH });
  const params = { [BROTLI_PARAM_QUALITY]: BROTLI_QUALITY };
  return zlib.createBrotliCompress({ flush: BROTLI_OPERATION_FLUSH, params });
}
