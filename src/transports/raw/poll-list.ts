// The list of descriptors that the poller shares with its thread.
import { libc } from './libc.js';

/**
 * The states of the word that a poller shares with its thread. The poller alone leaves `IDLE`, and the thread alone
 * leaves `POLLING`. Both may leave `ASKED`, by compare-and-swap: the thread to begin, the poller to call the round off.
 */
export const IDLE = 0;
export const ASKED = 1;
export const POLLING = 2;

/** An array of C's `struct pollfd { int fd; short events, revents; }`. Every supported machine is little-endian. */
export class PollList {
  readonly words: Int32Array<ArrayBuffer>;

  constructor(words: Int32Array<ArrayBuffer>) {
    this.words = words;
  }

  /** From each descriptor and the events wanted of it. */
  static of(entries: [fd: number, events: number][]): PollList {
    const words = new Int32Array(entries.length * 2);
    entries.forEach(([fd, events], index) => {
      words[2 * index] = fd;
      words[2 * index + 1] = events;
    });
    return new PollList(words);
  }

  get size(): number {
    return this.words.length / 2;
  }

  /** How many descriptors are ready after at most `ms` milliseconds, or -1. */
  poll(ms: number): number {
    return libc().poll(this.words, this.size, ms);
  }

  /** The descriptors that the last `poll` found ready, and for what. */
  ready(): [fd: number, events: number][] {
    const found: [number, number][] = [];
    for (let index = 0; index < this.words.length; index += 2) {
      const events = (this.words[index + 1] as number) >>> 16;
      if (events !== 0) found.push([this.words[index] as number, events]);
    }
    return found;
  }
}
