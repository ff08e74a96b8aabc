// Readiness of descriptors. Each round hands the whole list to a thread of its own, which answers when one is ready.

import { AsyncResource } from 'node:async_hooks';
import { isMainThread, Worker } from 'node:worker_threads';
import { setImmediate } from '../../host/node/timers.js';
import { workerFile } from '../../host/node/worker-file.js';
import { C, libc, openPair } from './libc.js';
import { ASKED, IDLE, POLLING, PollList } from './poll-list.js';

/** One party's interest in a descriptor. It is told once, and must be armed again to hear more. */
export interface DescriptorWatch {
  readonly fd: number;
  /** `POLLIN` or `POLLOUT`. */
  readonly events: number;
  /** The descriptor was ready, or closed, a moment ago. It may not be any more. */
  onReady(): void;
  /** `sockClose` is closing the descriptor. */
  onClose(): void;
  /** The thread that polls has failed. */
  onFailure(error: Error): void;
}

/** What `poll` reports without being asked, and what ends a wait in either direction. */
const TROUBLE = C.POLLERR | C.POLLHUP | C.POLLNVAL;

/** The thread lives long, so it must hold on to no task's context. */
const neutral = /* @__PURE__ */ new AsyncResource('asyncio-ts');

/** Each watch by its descriptor, and whether it is armed. */
const watches = new Map<number, Map<DescriptorWatch, boolean>>();
let thread: PollThread | undefined;
let roundPlanned = false;

class PollThread {
  readonly #state = new Int32Array(new SharedArrayBuffer(4));
  /** A byte written to the second ends the round, because the first is on every list. */
  readonly #bell = openPair(C.SOCK_STREAM);
  readonly #byte = new Uint8Array(1);
  readonly #worker: Worker;
  /** Whether an answer is due. */
  #asked = false;
  #rung = false;
  #calledOff = false;

  constructor() {
    try {
      // The user's flags and preloaded modules are not meant for this thread.
      const options = { workerData: { state: this.#state, terminable: !isMainThread }, execArgv: [], env: {} };
      this.#worker = new Worker(workerFile('./poll-thread-main.js', import.meta.url), options);
    } catch (error) {
      this.#closeBell();
      throw error;
    }
    this.#worker.on('message', (ready) => this.#onAnswer(ready)).on('error', (error) => this.#onError(error));
    // Node waits for the thread on exit, and another listener could exit before this one had its turn.
    process.prependListener('exit', this.interrupt);
  }

  /** Has the thread poll these descriptors, and no others. If it is busy, its answer leads to another call. */
  ask(entries: [fd: number, events: number][]): void {
    if (entries.length === 0) this.#worker.unref();
    else this.#worker.ref();
    if (this.#asked) {
      this.interrupt();
    } else if (entries.length > 0) {
      this.#begin(PollList.of([...entries, [this.#bell[0], C.POLLIN]]));
    }
  }

  readonly interrupt = (): void => {
    const state = Atomics.compareExchange(this.#state, 0, ASKED, IDLE);
    if (state === ASKED) this.#calledOff = true;
    if (state !== POLLING || this.#rung) return;
    this.#rung = true;
    libc().sendto(this.#bell[1], this.#byte, 1, 0, null, 0);
  };

  /** Returns once the thread has left `poll`. Until then the kernel keeps a closed socket open, and its port taken. */
  letGo(): void {
    this.interrupt();
    Atomics.wait(this.#state, 0, POLLING);
  }

  #begin(list: PollList): void {
    // Steady changes could call off every round before the thread has looked. This look does not wait.
    const missed = this.#calledOff && list.poll(0) > 0 ? list.ready() : undefined;
    this.#calledOff = false;
    if (missed !== undefined) {
      this.#onAnswer(missed);
      return;
    }
    this.#asked = true;
    Atomics.store(this.#state, 0, ASKED);
    this.#worker.postMessage(list.words);
  }

  #onAnswer(ready: [fd: number, events: number][]): void {
    if (this.#rung) libc().recvfrom(this.#bell[0], this.#byte, 1, 0, null, null);
    this.#asked = this.#rung = false;
    for (const [fd, events] of ready) announce(fd, events);
    planRound();
  }

  #onError(error: Error): void {
    process.off('exit', this.interrupt);
    this.#closeBell();
    thread = undefined;
    failAll(error);
  }

  #closeBell(): void {
    for (const fd of this.#bell) libc().close(fd);
  }
}

function announce(fd: number, events: number): void {
  const parties = watches.get(fd);
  if (parties === undefined) return;
  for (const [watch, armed] of parties) {
    if (!armed || (events & (watch.events | TROUBLE)) === 0) continue;
    parties.set(watch, false);
    watch.onReady();
  }
}

/** Waiting for the end of libuv's turn lets all its changes share one round. */
function planRound(): void {
  if (roundPlanned) return;
  roundPlanned = true;
  neutral.runInAsyncScope(() => setImmediate(beginRound));
}

function beginRound(): void {
  roundPlanned = false;
  const entries: [number, number][] = [];
  for (const [fd, parties] of watches) {
    let events = 0;
    for (const [watch, armed] of parties) if (armed) events |= watch.events;
    if (events !== 0) entries.push([fd, events]);
  }
  try {
    if (entries.length > 0) thread ??= new PollThread();
    thread?.ask(entries);
  } catch (error) {
    failAll(error as Error);
  }
}

function failAll(error: Error): void {
  for (const watch of [...watches.keys()].flatMap(watchesOf)) {
    unwatch(watch);
    watch.onFailure(error);
  }
}

function enrol(watch: DescriptorWatch, armed: boolean): void {
  const parties = watches.get(watch.fd) ?? new Map<DescriptorWatch, boolean>();
  watches.set(watch.fd, parties.set(watch, armed));
}

/** Has `watch` told when its descriptor is next ready. While any is armed, Node stays alive. */
export function arm(watch: DescriptorWatch): void {
  enrol(watch, true);
  planRound();
}

/** Has `watch` told only if its descriptor is closed. */
export function hold(watch: DescriptorWatch): void {
  enrol(watch, false);
}

/** Forgets `watch`. Once this returns, closing its descriptor takes effect at once. */
export function unwatch(watch: DescriptorWatch): void {
  const parties = watches.get(watch.fd);
  const armed = parties?.get(watch);
  parties?.delete(watch);
  if (parties?.size === 0) watches.delete(watch.fd);
  if (!armed) return;
  thread?.letGo();
  planRound();
}

/** Those who watch `fd`, armed or not. */
export function watchesOf(fd: number): DescriptorWatch[] {
  return [...(watches.get(fd)?.keys() ?? [])];
}

/** What the descriptor of `watch` is ready for at this instant, as `poll` reports it. It never blocks. */
export function readiness({ fd, events }: DescriptorWatch): number {
  const list = PollList.of([[fd, events]]);
  list.poll(0);
  return list.ready()[0]?.[1] ?? 0;
}
