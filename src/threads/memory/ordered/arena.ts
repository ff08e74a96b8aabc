import { Views } from '../views.js';
import { JOURNAL, JOURNALED } from './layout.js';

/**
 * The item buffer with an undo journal. A thread can die between any two writes, so each word
 * that matters is changed through `set`, and whoever finds a transaction half done can take it back.
 */
export class Arena extends Views {
  get(index: number): number {
    return this.words[index] as number;
  }

  set(index: number, value: number): void {
    this.#save(index);
    this.words[index] = value;
  }

  getFloat(index: number): number {
    return this.floats[index >> 1] as number;
  }

  setFloat(index: number, value: number): void {
    this.#save(index);
    this.#save(index + 1);
    this.floats[index >> 1] = value;
  }

  commit(): void {
    this.words[JOURNALED] = 0;
  }

  /** Takes back all since the last commit. If this thread dies too, the next one can start over. */
  rollBack(): void {
    this.map();
    const { words } = this;
    for (let at = JOURNAL + this.get(JOURNALED) - 2; at >= JOURNAL; at -= 2) words[this.get(at)] = this.get(at + 1);
    this.commit();
  }

  #save(index: number): void {
    const { words } = this;
    const used = words[JOURNALED] as number;
    words[JOURNAL + used] = index;
    words[JOURNAL + used + 1] = words[index] as number;
    words[JOURNALED] = used + 2;
  }
}
