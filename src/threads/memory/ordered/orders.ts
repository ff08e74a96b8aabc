// The stack and the heap that decide which item comes out next.
import type { Arena } from './arena.js';
import { ARRIVALS, HEAD, SIZE } from './layout.js';

/** Decides which record is at `HEAD`. A new record is free payload until the commit, so its fields need no journal. */
export interface Order {
  /** How many words it keeps in each record. */
  readonly fields: number;
  add(arena: Arena, record: number, priority: number): void;
  removeHead(arena: Arena): void;
}

const LINK = SIZE + 1;

export const LIFO: Order = {
  fields: 1,
  add(arena, record) {
    arena.words[record + LINK] = arena.get(HEAD);
    arena.set(HEAD, record);
  },
  removeHead: (arena) => arena.set(HEAD, arena.get(arena.get(HEAD) + LINK)),
};

const LEFT = SIZE + 1;
const RIGHT = SIZE + 2;
/** The length of the path down the right side, which is never longer than the left child's. */
const RANK = SIZE + 3;
const PRIORITY = SIZE + 4;
const ARRIVAL = SIZE + 6;

/** A leftist heap. It needs no array that must grow in one piece, and its worst case bounds the journal. */
export const BY_PRIORITY: Order = {
  fields: 7,
  add(arena, record, priority) {
    const { words, floats } = arena;
    const arrival = arena.getFloat(ARRIVALS);
    words[record + LEFT] = words[record + RIGHT] = 0;
    words[record + RANK] = 1;
    floats[(record + PRIORITY) >> 1] = priority;
    floats[(record + ARRIVAL) >> 1] = arrival;
    arena.setFloat(ARRIVALS, arrival + 1);
    arena.set(HEAD, merge(arena, arena.get(HEAD), record));
  },
  removeHead(arena) {
    const head = arena.get(HEAD);
    arena.set(HEAD, merge(arena, arena.get(head + LEFT), arena.get(head + RIGHT)));
  },
};

function precedes(arena: Arena, a: number, b: number): boolean {
  const field = arena.getFloat(a + PRIORITY) === arena.getFloat(b + PRIORITY) ? ARRIVAL : PRIORITY;
  return arena.getFloat(a + field) < arena.getFloat(b + field);
}

function rankOf(arena: Arena, heap: number): number {
  return heap === 0 ? 0 : arena.get(heap + RANK);
}

function merge(arena: Arena, a: number, b: number): number {
  if (a === 0 || b === 0) return a || b;
  const root = precedes(arena, a, b) ? a : b;
  const left = arena.get(root + LEFT);
  const merged = merge(arena, arena.get(root + RIGHT), root === a ? b : a);
  const swap = rankOf(arena, left) < rankOf(arena, merged);
  if (swap) arena.set(root + LEFT, merged);
  arena.set(root + RIGHT, swap ? left : merged);
  arena.set(root + RANK, rankOf(arena, swap ? left : merged) + 1);
  return root;
}
