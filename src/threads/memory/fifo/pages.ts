import { EncodedItem } from '../encoded-item.js';
import { Views, wordsOf } from '../views.js';
import { HEAD, HEADER, ITEMS_BEFORE, PAGE, SEEN_HEAD, SEEN_TAIL, SIZE, TAIL, TOP, WORDS_BEFORE } from './layout.js';

const endOfPage = (at: number): number => ((at - 1) | (PAGE - 1)) + 1;

/**
 * Records, one after another around a ring of pages. When the next page is still being read, a new one is linked in
 * before it. So the ring grows without moving anything, and without a word to the getters.
 */
export class Pages extends Views {
  static allocate(maxBytes: number): SharedArrayBuffer {
    // Beside the first page, the two at the ends of the queue are partly unused.
    const pages = 3 + Math.ceil((wordsOf(maxBytes) + HEADER) / (PAGE - HEADER));
    const buffer = new SharedArrayBuffer(8 * PAGE, { maxByteLength: 4 * PAGE * pages });
    const words = new Int32Array(buffer);
    words[TOP] = 2 * PAGE;
    words[PAGE] = PAGE;
    for (const end of [HEAD, TAIL, SEEN_HEAD, SEEN_TAIL]) words[end] = PAGE + 1;
    return buffer;
  }

  /** Reads a word that holds the place of a record, and makes that place usable. */
  place(index: number): number {
    return this.#usable(this.words[index] as number);
  }

  /** {@link place} for a word that the other side is writing. */
  latest(index: number): number {
    return this.#usable(Atomics.load(this.words, index));
  }

  /** How much a total has grown between two places. */
  between(from: number, to: number, total: typeof ITEMS_BEFORE | typeof WORDS_BEFORE): number {
    const { words } = this;
    return ((words[to + total] as number) - (words[from + total] as number)) >>> 0;
  }

  /** Writes a record at `tail`, where no getter looks yet, and gives the place after it. */
  append(tail: number, encoded: EncodedItem): number {
    const total = wordsOf(encoded.size);
    let at = tail + HEADER;
    for (let done = 0; ; at = this.#claimPageAfter(at)) {
      const count = Math.min(endOfPage(at) - at, total - done);
      if (count > 0) this.write(at, encoded, done, count);
      done += count;
      if (done === total && at + count + HEADER <= endOfPage(at)) {
        at += count;
        break;
      }
    }
    const { words } = this;
    words[tail + SIZE] = encoded.size;
    words[at + ITEMS_BEFORE] = (words[tail + ITEMS_BEFORE] as number) + 1;
    words[at + WORDS_BEFORE] = (words[tail + WORDS_BEFORE] as number) + HEADER + total;
    return at;
  }

  blankFor(head: number): EncodedItem {
    return EncodedItem.blank(this.words[head + SIZE] as number);
  }

  /** Copies the record at `head` to `encoded`, and gives the place after it. */
  load(head: number, encoded: EncodedItem): number {
    const total = wordsOf(encoded.size);
    for (let at = head + HEADER, done = 0; ; at = this.#usable(this.#linkOf(at) + 1)) {
      const count = Math.min(endOfPage(at) - at, total - done);
      if (count > 0) this.read(at, encoded, done, count);
      done += count;
      if (done === total && at + count + HEADER <= endOfPage(at)) return at + count;
    }
  }

  #usable(at: number): number {
    if (at >= this.words.length) this.map();
    return at;
  }

  #linkOf(at: number): number {
    return this.words[endOfPage(at) - PAGE] as number;
  }

  #claimPageAfter(at: number): number {
    const head = this.latest(HEAD);
    this.words[SEEN_HEAD] = head;
    let page = this.#linkOf(at);
    if (page === endOfPage(head) - PAGE) {
      const fresh = this.words[TOP] as number;
      this.reach(fresh + PAGE);
      this.words[fresh] = page;
      this.words[endOfPage(at) - PAGE] = page = fresh;
    }
    // Should a putter die just before this, the next one comes the same way.
    if (page === this.words[TOP]) this.words[TOP] = page + PAGE;
    return this.#usable(page + 1);
  }
}
