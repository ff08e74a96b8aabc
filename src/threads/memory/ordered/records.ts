import { EncodedItem } from '../encoded-item.js';
import { wordsOf } from '../views.js';
import type { Arena } from './arena.js';
import { EXTENT_HEADER, EXTENTS, FREE, LENGTH, NEXT, SIZE, SPARE, TOP } from './layout.js';

/**
 * Keeps items of any size in the arena, each as a chain of extents. Any free extent serves any item, so nothing
 * ever moves, and storing or freeing journals only a few words. Free payload means nothing and needs no journal.
 */
export class Records {
  readonly #arena: Arena;
  /** How many words of a record come before the item. */
  readonly #prefix: number;
  /** Every extent is a multiple of this, so that any of them can hold the prefix. */
  readonly #grain: number;

  constructor(arena: Arena, fields: number) {
    this.#arena = arena;
    this.#prefix = 1 + fields;
    this.#grain = EXTENT_HEADER + this.#prefix <= 8 ? 8 : 16;
  }

  /** The size of the largest item that fits when there is no other. */
  largest(): number {
    return 4 * (this.#arena.limit - EXTENTS - EXTENT_HEADER - this.#prefix);
  }

  fits(size: number): boolean {
    const arena = this.#arena;
    const untouched = Math.max(arena.limit - arena.get(TOP) - EXTENT_HEADER, 0);
    return this.#wordsFor(size) <= arena.get(SPARE) + untouched;
  }

  /** Stores an item that {@link fits}, and returns its record. */
  store(encoded: EncodedItem): number {
    const record = this.#allocate(this.#wordsFor(encoded.size));
    this.#arena.words[record + SIZE] = encoded.size;
    this.#copy(record, encoded, 'write');
    return record;
  }

  load(record: number): EncodedItem {
    const encoded = EncodedItem.blank(this.#arena.get(record + SIZE));
    this.#copy(record, encoded, 'read');
    return encoded;
  }

  free(record: number): void {
    const arena = this.#arena;
    let spare = arena.get(SPARE);
    let last = record;
    for (let extent = record; extent !== 0; extent = arena.get(extent + NEXT)) {
      spare += arena.get(extent + LENGTH) - EXTENT_HEADER;
      last = extent;
    }
    arena.set(last + NEXT, arena.get(FREE));
    arena.set(FREE, record);
    arena.set(SPARE, spare);
  }

  /** Frees every record, which also makes the free space one piece again. */
  clear(): void {
    const arena = this.#arena;
    arena.set(TOP, EXTENTS);
    if (arena.get(FREE) === 0) return;
    arena.set(FREE, 0);
    arena.set(SPARE, 0);
  }

  #wordsFor(size: number): number {
    return this.#prefix + wordsOf(size);
  }

  #lengthFor(words: number): number {
    return (EXTENT_HEADER + words + this.#grain - 1) & -this.#grain;
  }

  /** Cuts a chain with `words` of payload off the front of the free list, and takes what that lacks from the top. */
  #allocate(words: number): number {
    const arena = this.#arena;
    const first = arena.get(FREE);
    if (first === 0) return this.#extend(words);
    let spare = arena.get(SPARE);
    let last = first;
    let needed = words;
    for (;;) {
      const payload = arena.get(last + LENGTH) - EXTENT_HEADER;
      spare -= payload;
      if (payload >= needed) break;
      needed -= payload;
      if (arena.get(last + NEXT) === 0) {
        arena.set(last + NEXT, this.#extend(needed));
        return this.#cut(first, 0, 0);
      }
      last = arena.get(last + NEXT);
    }
    const next = arena.get(last + NEXT);
    const length = this.#lengthFor(needed);
    const excess = arena.get(last + LENGTH) - length;
    arena.set(last + NEXT, 0);
    if (excess === 0) return this.#cut(first, next, spare);
    arena.set(last + LENGTH, length);
    this.#format(last + length, excess, next);
    return this.#cut(first, last + length, spare + excess - EXTENT_HEADER);
  }

  #cut(record: number, free: number, spare: number): number {
    this.#arena.set(FREE, free);
    this.#arena.set(SPARE, spare);
    return record;
  }

  #extend(words: number): number {
    const arena = this.#arena;
    const extent = arena.get(TOP);
    const length = this.#lengthFor(words);
    arena.reach(extent + length);
    arena.set(TOP, extent + length);
    this.#format(extent, length, 0);
    return extent;
  }

  #format(extent: number, length: number, next: number): void {
    const { words } = this.#arena;
    words[extent + NEXT] = next;
    words[extent + LENGTH] = length;
  }

  #copy(record: number, encoded: EncodedItem, way: 'read' | 'write'): void {
    const arena = this.#arena;
    const total = wordsOf(encoded.size);
    let skip = EXTENT_HEADER + this.#prefix;
    for (let extent = record, done = 0; done < total; extent = arena.get(extent + NEXT)) {
      const count = Math.min(arena.get(extent + LENGTH) - skip, total - done);
      if (way === 'read') arena.read(extent + skip, encoded, done, count);
      else arena.write(extent + skip, encoded, done, count);
      done += count;
      skip = EXTENT_HEADER;
    }
  }
}
