/**
 * A constructor that returns another object lets its subclass put private fields on that object. Such fields are invisible
 * to other code, and several times cheaper than an entry in a WeakMap.
 */
export class Stamp {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: see above
    return target;
  }
}
