// Makes random values follow the seed, so that a failure which involves an id replays exactly.
import crypto from 'node:crypto';
import type { Machine } from '../network/machine.js';
import type { Patches } from '../patches.js';
import { divert } from './divert.js';

function fill(machine: Machine, bytes: Uint8Array): void {
  for (let index = 0; index < bytes.length; index++) bytes[index] = machine.random() * 256;
}

/** One of version 4, whose other digits are random. */
function randomUuid(machine: Machine): string {
  const digit = (below: number, offset = 0): string => (offset + Math.floor(machine.random() * below)).toString(16);
  return '########-####-4###-V###-############'.replace(/[#V]/g, (mark) => (mark === '#' ? digit(16) : digit(4, 8)));
}

export function interceptRandom(patches: Patches): void {
  const web: object = Object.getPrototypeOf(crypto.webcrypto);
  divert(patches, Math, 'random', (machine) => machine.random());
  for (const owner of [crypto, web]) divert(patches, owner, 'randomUUID', randomUuid);
  divert(patches, web, 'getRandomValues', (machine, _args, _self, original) => {
    // The real call checks its argument.
    const array = original() as ArrayBufferView;
    fill(machine, new Uint8Array(array.buffer, array.byteOffset, array.byteLength));
    return array;
  });
}
