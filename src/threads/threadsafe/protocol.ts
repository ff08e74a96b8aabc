// A handle must survive any number of clones, which a MessagePort does not. So it holds the name of a BroadcastChannel.

import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { setImmediate } from '../../host/node/timers.js';
import type { Envelope } from '../messages/envelope.js';
import type { RemoteOutcome } from '../messages/outcome.js';

/** What is behind a handle. */
export interface HandleAddress {
  readonly channel: string;
  /** One shared word, which is 1 once the handle is disposed of. */
  readonly closed: Int32Array;
}

/** The caller and the owner each try to move a call on from `Sent`, so it either starts or never does. */
export const Claim = { Sent: 0, Started: 1, Withdrawn: 2 } as const;

export interface RunRequest {
  readonly type: 'run';
  readonly args: Envelope<unknown[]>;
  /** The channel that the caller listens on, which also names the call. */
  readonly replyTo: string;
  readonly claim: Int32Array;
}

export type CallRequest =
  { type: 'call'; args: Envelope<unknown[]> } | RunRequest | { type: 'cancel'; replyTo: string };
export type CallReply = RemoteOutcome | { cancelled: true };

export function sharedWord(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}

export function newChannelName(): string {
  return `asyncio-ts ${crypto.randomUUID()}`;
}

export function claim(word: Int32Array, as: number): boolean {
  return Atomics.compareExchange(word, 0, Claim.Sent, as) === Claim.Sent;
}

/**
 * An open channel gets a copy of what every other sender posts, and so does a closed one until the loop has turned.
 * So a sender is kept for the rest of the turn, and emptied each time that it is used.
 */
const senders = new Map<string, BroadcastChannel>();

function closeSenders(): void {
  for (const channel of senders.values()) channel.close();
  senders.clear();
}

/** The handles that this thread owns. A call to one skips the channel, so that it keeps its place among `callSoon`s. */
export const ownHandles = new Map<string, (request: CallRequest) => void>();

export function sendRequest(name: string, request: CallRequest): void {
  const receive = ownHandles.get(name);
  if (receive === undefined) send(name, request);
  else receive(structuredClone(request));
}

export function send(name: string, message: CallRequest | CallReply): void {
  if (senders.size === 0) setImmediate(closeSenders);
  const channel = senders.get(name) ?? new BroadcastChannel(name);
  senders.set(name, channel);
  drain(channel, () => {});
  channel.postMessage(message);
}

/** Takes what has arrived at `channel` now, without waiting for the loop. */
export function drain<M>(channel: BroadcastChannel, onMessage: (message: M) => void): void {
  const port = channel as unknown as MessagePort;
  for (let entry = receiveMessageOnPort(port); entry; entry = receiveMessageOnPort(port)) onMessage(entry.message);
}

export function listen<M>(
  name: string,
  onMessage: (message: M) => void,
  onError: (error: unknown) => void,
): BroadcastChannel {
  const channel = new BroadcastChannel(name);
  channel.onmessage = (event) => onMessage((event as { data: M }).data);
  channel.onmessageerror = (event) => onError((event as { data: unknown }).data);
  return channel;
}
