import { types } from 'node:util';

/**
 * Finds an object of Node's in `item`, such as a Blob, that `structuredClone` would refuse or would copy by means
 * that are closed to us. Runs none of the item's getters, and so does not see what they return.
 */
export function findPlatformObject(item: unknown): object | null {
  const found = new Set<object>();
  const add = (value: unknown) => {
    if (typeof value === 'object' && value !== null && !ArrayBuffer.isView(value)) found.add(value);
  };
  add(item);
  for (const object of found) {
    if (types.isProxy(object)) continue;
    if (types.isMap(object)) {
      for (const entry of Map.prototype.entries.call(object)) entry.forEach(add);
    } else if (types.isSet(object)) {
      Set.prototype.forEach.call(object, add);
    } else if (types.isNativeError(object)) {
      add(Object.getOwnPropertyDescriptor(object, 'cause')?.value);
    } else {
      const keys = Object.keys(object);
      if (keys.length === 0 && hidesState(object)) return object;
      for (const key of keys) add(Object.getOwnPropertyDescriptor(object, key)?.value);
    }
  }
  return null;
}

function hidesState(object: object): boolean {
  const isBuiltIn = types.isAnyArrayBuffer(object) || types.isBoxedPrimitive(object);
  if (isBuiltIn || !(Symbol.toStringTag in object)) return false;
  try {
    return Object.getPrototypeOf(structuredClone(object)) !== Object.prototype;
  } catch {
    return true;
  }
}
