// Where things lie in the item buffer, in 32-bit words. What different threads write is kept on different cache lines.

// Under the put lock.
export const PUT_LOCK = 0;
/** A value that `HEAD` once had, so that putters seldom read the getters' cache line. */
export const SEEN_HEAD = 1;
/** The first word that is in no page. */
export const TOP = 2;
/** Where the next record will go. Storing it commits a put. */
export const TAIL = 32;

// Under the get lock.
export const GET_LOCK = 64;
/** A value that `TAIL` once had. */
export const SEEN_TAIL = 65;
/** How often `taskDone` was called. */
export const DONE = 66;
/** The record that comes out next. Storing it commits a get. */
export const HEAD = 96;

/** Under both locks: 0, `SHUT_DOWN`, or `DROPPED`, after which the records that are left do not count. */
export const CLOSED = 128;
export const SHUT_DOWN = 1;
export const DROPPED = 2;

/** The words above are in the first page. Each other page begins with the index of the next in their ring. */
export const PAGE = 1024;

// A record. It carries the totals so far, modulo 2^32, so that one word says all there is about an end of the queue.
// They are already there at `TAIL`. These words never straddle two pages, but the item that follows them may.

export const ITEMS_BEFORE = 0;
export const WORDS_BEFORE = 1;
/** The item's size in bytes. */
export const SIZE = 2;
export const HEADER = 3;
