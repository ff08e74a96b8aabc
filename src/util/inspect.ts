/** The method by which Node's `console.log` shows an object. Naming it this way needs nothing from Node. */
export const INSPECT: unique symbol = /* @__PURE__ */ Symbol.for('nodejs.util.inspect.custom');
