import { type Address, kernelError } from './addresses.js';
import { Channel } from './channel.js';
import type { Site } from './fabric.js';
import { Machine } from './machine.js';
import { describeCuts, preview } from './preview.js';

/** How many bytes may be on their way or unread before a writer has to wait. */
const WINDOW = 256 * 1024;
const LOOPBACK_WINDOW = 2 * 1024 * 1024;
/** The most that one read gives. The sender hears of room in steps of this size too. */
const CHUNK = 64 * 1024;
const SPLIT_CHANCE = 1 / 3;
const JOIN_CHANCE = 1 / 2;
/** How long Linux tries, by default, to connect and to deliver. */
const CONNECT_TIMEOUT = 127_000;
const SEND_TIMEOUT = 925_000;

/** One end of a connection, as a kernel keeps it. Nothing here waits: `onChange` says when to try again. */
export class Endpoint {
  readonly machine: Machine;
  readonly local: Address;
  readonly remote: Address;
  onChange: () => void = () => {};
  connected = false;
  /** The code of the error that has broken the connection. */
  failure: string | undefined;
  readonly #target: Site;
  readonly #channel: Channel;
  #peer: Endpoint | undefined;
  #unread: Buffer[] = [];
  #room: number;
  #notifying = false;
  /** Bytes that were read here, and that the peer still counts against its window. */
  #freed = 0;
  #sentEnd = false;
  #receivedEnd = false;
  #closed = false;

  constructor(machine: Machine, local: Address, target: Site, remote: Address) {
    this.machine = machine;
    this.local = local;
    this.remote = remote;
    this.#target = target;
    this.#channel = new Channel(machine, target, CONNECT_TIMEOUT, () => this.#fail('ETIMEDOUT'));
    this.#room = this.#channel.local ? LOOPBACK_WINDOW : WINDOW;
    machine.connections.set(this.#breakOff, target);
  }

  /** Whether `read` has something to give or to throw. */
  get readable(): boolean {
    return this.#unread.length > 0 || this.#receivedEnd || this.failure !== undefined;
  }

  connect(): void {
    this.#channel.send(() => {
      const machine = Machine.at(this.#target) as Machine;
      const peer = new Endpoint(machine, this.remote, this.machine.site, this.local);
      [this.#peer, peer.#peer] = [peer, this];
      if (peer.#listener() === undefined) peer.#refuse();
      else peer.#send(() => this.#completeHandshake(peer));
    });
  }

  /** The next bytes, `null` at the end, or `undefined` if there are none yet. */
  read(): Buffer | null | undefined {
    let size = 0;
    let count = 0;
    for (const piece of this.#unread) {
      if (size + piece.length > CHUNK) break;
      size += piece.length;
      count++;
    }
    if (count > 0) {
      this.#free(size);
      return count === 1 ? this.#unread.shift() : Buffer.concat(this.#unread.splice(0, count), size);
    }
    if (this.#receivedEnd) return null;
    if (this.failure !== undefined) throw kernelError('read', this.failure);
    return undefined;
  }

  /** Takes as much of `data` as there is room for, and says how much that was. */
  write(data: Buffer): number {
    if (this.failure !== undefined) throw kernelError('write', this.#receivedEnd ? 'EPIPE' : this.failure);
    const taken = Buffer.from(data.subarray(0, this.#room));
    this.#room -= taken.length;
    const pieces = this.#cut(taken);
    for (const [index, piece] of pieces.entries()) {
      this.#send((peer) => {
        if (index === 0) this.#note(preview(taken) + describeCuts(pieces));
        peer.#receive(piece);
      });
    }
    return taken.length;
  }

  /** Ends this direction only. */
  shutDown(): void {
    if (this.#sentEnd || !this.connected || this.failure !== undefined) return;
    this.#sentEnd = true;
    this.#send((peer) => {
      this.#note('ends');
      peer.#receivedEnd = true;
      peer.#notify();
    });
  }

  /** As in TCP, to close with bytes unread is to reset. */
  close(reset: boolean): void {
    if (this.#closed) return;
    if (!this.connected) this.#channel.clear();
    else if (reset || this.#unread.length > 0) this.#sendReset();
    else this.shutDown();
    this.#forget();
  }

  #listener(): ((endpoint: Endpoint) => void) | undefined {
    return this.machine.listeners.find(this.local, this.remote) as ((endpoint: Endpoint) => void) | undefined;
  }

  #refuse(): void {
    this.#forget();
    this.#channel.send(() => {
      this.#note('refuses');
      (this.#peer as Endpoint).#fail(this.local.port === undefined ? 'ENOENT' : 'ECONNREFUSED');
    });
  }

  #completeHandshake(server: Endpoint): void {
    if (this.#closed) {
      this.#sendReset();
      return;
    }
    this.#establish();
    this.#send(() => {
      server.#establish();
      this.#note('connects');
      server.machine.soon('a server accepts', () => {
        const accept = server.#listener();
        if (accept === undefined) server.close(true);
        else accept(server);
      });
    });
    this.#notify();
  }

  #establish(): void {
    this.connected = true;
    this.#channel.patience = SEND_TIMEOUT;
  }

  /** A peer that has failed, or whose machine has restarted, knows nothing of the connection and answers with a reset. */
  #send(arrive: (peer: Endpoint) => void): void {
    const peer = this.#peer as Endpoint;
    this.#channel.send(() => (peer.machine.running && peer.failure === undefined ? arrive(peer) : peer.#sendReset()));
  }

  #sendReset(): void {
    const peer = this.#peer as Endpoint;
    this.#channel.send(() => {
      if (peer.failure !== undefined || !peer.machine.running) return;
      if (!peer.#closed) this.#note('resets');
      peer.#fail('ECONNRESET');
    });
  }

  #cut(data: Buffer): Buffer[] {
    const { fabric } = this.machine;
    const pieces: Buffer[] = [];
    for (let start = 0; start < data.length; ) {
      const most = Math.min(data.length - start, CHUNK);
      const splits = this.#channel.link.conditions.split && fabric.happens(SPLIT_CHANCE);
      const size = splits ? 1 + Math.floor(most * fabric.random()) : most;
      pieces.push(data.subarray(start, start + size));
      start += size;
    }
    return pieces;
  }

  #receive(piece: Buffer): void {
    if (this.#closed) {
      this.#sendReset();
      return;
    }
    const { fabric } = this.machine;
    const incoming = (this.#peer as Endpoint).#channel;
    this.#unread.push(piece);
    // Pieces that arrive together may be read together.
    const waits = incoming.link.conditions.split && incoming.hasMoreNow && fabric.happens(JOIN_CHANCE);
    this.#notify(waits);
  }

  /** Within one machine, the change is made inside the peer's own call, so the news of it has to wait. */
  #notify(waits = false): void {
    if (!waits && !this.#channel.local) this.onChange();
    else if (!this.#notifying) {
      this.#notifying = true;
      this.machine.soon('a socket is ready', () => {
        this.#notifying = false;
        this.onChange();
      });
    }
  }

  #free(size: number): void {
    this.#freed += size;
    if (this.#freed < CHUNK || this.failure !== undefined) return;
    const freed = this.#freed;
    this.#freed = 0;
    this.#send((peer) => {
      peer.#room += freed;
      peer.#notify();
    });
  }

  /** The network itself has reset the connection. */
  readonly #breakOff = (): void => this.#fail('ECONNRESET');

  #fail(code: string): void {
    if (this.failure !== undefined) return;
    this.failure = code;
    this.#channel.clear();
    this.machine.connections.delete(this.#breakOff);
    this.#notify();
  }

  #forget(): void {
    this.#closed = true;
    this.#unread = [];
    this.machine.connections.delete(this.#breakOff);
  }

  #note(event: string): void {
    const name = (site: Site, { address, port }: Address): string => `${site.name}:${port ?? address}`;
    this.machine.fabric.note(`${name(this.machine.site, this.local)} → ${name(this.#target, this.remote)} ${event}`);
  }
}
