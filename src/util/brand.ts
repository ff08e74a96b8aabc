/** Has `instanceof type` accept an instance of the class of that name from any copy of the library. */
export function brand(type: { prototype: object }, name: string): void {
  const mark = Symbol.for(`asyncio-ts.${name}`);
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: { prototype: object }, value: unknown): boolean {
      if (typeof value !== 'object' || value === null) return false;
      // A subclass inherits this method, and must not accept its siblings.
      return this === type ? mark in value : Object.prototype.isPrototypeOf.call(this.prototype, value);
    },
  });
}
