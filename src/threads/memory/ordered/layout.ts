// Where things lie in the item buffer, in 32-bit words. Only the holder of LOCK touches any other word.

/** 0, or the slot of the thread that holds the lock. */
export const LOCK = 0;
/** How many words of the journal are in use. Setting it to 0 commits a transaction. */
export const JOURNALED = 1;
/** How many items there are. */
export const COUNT = 2;
/** 1 once the queue is shut down. */
export const CLOSED = 3;
/** The record that comes out next. */
export const HEAD = 4;
/** The first free extent, and how many words of payload the free extents have between them. */
export const FREE = 5;
export const SPARE = 6;
/** The first word that is in no extent. */
export const TOP = 7;
/** Two doubles, which a busy queue cannot overflow: items without a `taskDone`, and items ever put. */
export const UNFINISHED = 8;
export const ARRIVALS = 10;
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
