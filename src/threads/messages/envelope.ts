// Cloning leaves only the public fields of a queue. An envelope has them made into a queue again, wherever they lie.
import { encodeSmall } from '../../codec/index.js';
import { handleReads } from '../queues/base-queue.js';
import { isHandle } from '../queues/handle.js';
import { attach } from '../queues/queues.js';

/** A value on its way to another thread. */
export interface Envelope<T> {
  readonly value: T;
  readonly holdsQueues?: boolean;
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** Whether cloning `value` is no more than copying primitives. */
export function isFlat(value: unknown): boolean {
  return Array.isArray(value) ? value.length <= 16 && !value.some(isObject) : !isObject(value);
}

/** Whether `value` is small plain data, which holds no queue. */
function isPlain(value: unknown): boolean {
  return encodeSmall(value) >= 0;
}

/** Cloning reads `holdsQueues` after `value`, and so after any queue's `handle`. That spares the others a search. */
export function wrap<T>(value: T): Envelope<T> {
  if (isPlain(value)) return { value };
  const before = handleReads;
  return {
    value,
    get holdsQueues() {
      return handleReads !== before;
    },
  };
}

export function unwrap<T>(envelope: Envelope<T>): T {
  return envelope.holdsQueues ? revive(envelope.value) : envelope.value;
}

function isClonedQueue(value: object): value is { handle: unknown } {
  return 'maxsize' in value && 'handle' in value;
}

function revive<T>(root: T): T {
  const met = new Map<object, unknown>();
  const visit = (value: unknown): unknown => {
    if (!isObject(value) || ArrayBuffer.isView(value)) return value;
    if (!met.has(value)) met.set(value, isClonedQueue(value) && isHandle(value.handle) ? attach(value.handle) : value);
    return met.get(value);
  };
  const result = visit(root);
  for (const [value, replacement] of met) if (value === replacement) replaceMembers(value, visit);
  return result as T;
}

function replaceMembers(value: object, replace: (member: unknown) => unknown): void {
  if (value instanceof Map) {
    const entries = [...value];
    value.clear();
    for (const [key, member] of entries) value.set(replace(key), replace(member));
  } else if (value instanceof Set) {
    const members = [...value];
    value.clear();
    for (const member of members) value.add(replace(member));
  } else {
    const record = value as Record<string, unknown>;
    for (const key of Object.keys(value)) {
      const replacement = replace(record[key]);
      if (!Object.is(replacement, record[key])) record[key] = replacement;
    }
  }
}
