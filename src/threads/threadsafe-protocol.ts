// A handle must survive any number of clones, which a MessagePort does not. So it holds the name of a BroadcastChannel.
import { BroadcastChannel } from 'node:worker_threads';
import type { Letter } from './letter.js';
import type { Outcome } from './outcome.js';

/** What is behind a handle. */
export interface Address {
  readonly channel: string;
  /** One shared word, which is 1 once the handle is disposed of. */
  readonly closed: Int32Array;
}

/** The caller and the owner each try to move a call on from `Sent`, so it either starts or never does. */
export const Claim = { Sent: 0, Started: 1, Withdrawn: 2 } as const;

export interface Run {
  readonly type: 'run';
  readonly args: Letter<unknown[]>;
  /** The channel that the caller listens on, which also names the call. */
  readonly replyTo: string;
  readonly claim: Int32Array;
}

export type Request = { type: 'call'; args: Letter<unknown[]> } | Run | { type: 'cancel'; replyTo: string };
export type Reply = Outcome | { cancelled: true };

export function sharedWord(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}

export function newChannelName(): string {
  return `asyncio-ts ${crypto.randomUUID()}`;
}

export function claim(word: Int32Array, as: number): boolean {
  return Atomics.compareExchange(word, 0, Claim.Sent, as) === Claim.Sent;
}

/** A channel left open would get a copy of what every other sender posts, and a blocked thread would pile those up. */
export function send(name: string, message: Request | Reply): void {
  const channel = new BroadcastChannel(name);
  try {
    channel.postMessage(message);
  } finally {
    channel.close();
  }
}

export function listen<M>(name: string, onMessage: (message: M) => void): BroadcastChannel {
  const channel = new BroadcastChannel(name);
  channel.onmessage = (event) => onMessage((event as { data: M }).data);
  return channel;
}
