// Where things lie in a queue's two shared buffers, in 32-bit words. docs/shared-memory.md gives the invariants.

// The item buffer. Only the holder of LOCK touches any other word of it.

/** 0, or the seat of the thread that holds the lock. */
export const LOCK = 0;
/** How many words of the journal are in use. Setting it to 0 commits a transaction. */
export const JOURNALED = 1;
/** How many items there are. */
export const COUNT = 2;
/** 1 once the queue is shut down. */
export const CLOSED = 3;
/** The record that comes out next, and the newest one of a first-in, first-out queue. */
export const HEAD = 4;
export const TAIL = 5;
/** The first free extent, and how many words of payload the free extents have between them. */
export const FREE = 6;
export const SPARE = 7;
/** The first word that is in no extent. */
export const TOP = 8;
/** Two doubles, which a busy queue cannot overflow: items without a `taskDone`, and items ever put. */
export const UNFINISHED = 10;
export const ARRIVALS = 12;
/** Pairs of an index and its old value. The longest transaction changes 3 words at each of 50 steps down two heaps. */
export const JOURNAL = 16;
/** The first extent. */
export const EXTENTS = 384;

// An extent. Its payload follows these words. A record is the payload of a chain of extents.

export const NEXT = 0;
export const LENGTH = 1;
export const EXTENT_HEADER = 2;
/** In the first extent of a record: the item's size in bytes. The fields of the queue's order follow, then the item. */
export const SIZE = 2;

// The signal buffer: the words that threads sleep on.

/** A gate counts its openings in steps of two. It is odd while a thread may be asleep at it. */
export const Gate = { Item: 0, Room: 16, Done: 32 } as const;
export type Gate = (typeof Gate)[keyof typeof Gate];
/** A thread's seat is this plus its `threadId`, which Node never reuses. The word counts the thread's tokens. */
export const SEATS = 48;
export const MOST_SEATS = 2 ** 24;
