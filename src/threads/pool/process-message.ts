// Jobs and outcomes cross to and from a process as bytes, under a key that tells them from a job's own messages.
import { decode, encode } from '../../codec/index.js';
import { asBuffer } from '../../transports/base/as-buffer.js';

export interface ProcessMessage {
  readonly asyncioPool: Uint8Array;
}

export function toMessage(value: unknown): ProcessMessage {
  return { asyncioPool: encode(value) };
}

export function isMessage(value: unknown): value is ProcessMessage {
  return (value as Partial<ProcessMessage> | null)?.asyncioPool instanceof Uint8Array;
}

export function fromMessage({ asyncioPool }: ProcessMessage): unknown {
  return decode(asBuffer(asyncioPool));
}
