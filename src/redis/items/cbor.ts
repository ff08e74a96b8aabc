// The CBOR tags that items use, and the library that reads CBOR's tokens.

import type * as Cborg from 'cborg';
import { importPackage } from '../import-package.js';

/** From IANA's registry of CBOR tags. docs/redis-format.md says which values use each, and that never changes. */
export const CborTag = {
  DateText: 0,
  BigInt: 2,
  NegativeBigInt: 3,
  /** An array of a type's name and the arguments that make a value of it. */
  Typed: 27,
  Shareable: 28,
  SharedReference: 29,
  Set: 258,
  Map: 259,
  /** Opens every item. No item of format 1 begins with its bytes. */
  SelfDescribed: 55799,
} as const;

export function isCbor(bytes: Uint8Array): boolean {
  return bytes[0] === 0xd9 && bytes[1] === 0xd9 && bytes[2] === 0xf7;
}

/** Set once `loadCbor` has resolved. */
export let cborg: typeof Cborg;

/** The library is an ES module only, which our CommonJS build can load in no other way. */
export async function loadCbor(): Promise<void> {
  cborg ??= await importPackage('cborg', () => import('cborg'));
}
