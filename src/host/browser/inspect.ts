// Describes a value in one short line, for error messages.

const CUSTOM = Symbol.for('nodejs.util.inspect.custom');
const MOST_MEMBERS = 8;

export function inspect(value: unknown, options: { depth?: number | null } = {}): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return value.name ? `[Function: ${value.name}]` : '[Function (anonymous)]';
  if (typeof value !== 'object' || value === null) return String(value);
  if (value instanceof Error)
    return value.stack?.includes(value.message) ? value.stack : `${value}\n${value.stack ?? ''}`;
  const depth = options.depth ?? 2;
  const custom: unknown = Reflect.get(value, CUSTOM);
  if (typeof custom === 'function') return String(custom.call(value, depth, options, inspect));
  if (value instanceof Date || value instanceof RegExp) return String(value);
  const name = value.constructor?.name ?? 'Object';
  if (depth < 0) return `[${name}]`;
  const isArray = Array.isArray(value);
  const keys = Object.keys(value);
  const members = keys
    .slice(0, MOST_MEMBERS)
    .map((key) => `${isArray ? '' : `${key}: `}${inspect(Reflect.get(value, key), { depth: depth - 1 })}`);
  if (keys.length > MOST_MEMBERS) members.push(`... ${keys.length - MOST_MEMBERS} more`);
  const inside = members.length === 0 ? '' : ` ${members.join(', ')} `;
  return isArray ? `[${inside}]` : `${name === 'Object' ? '' : `${name} `}{${inside}}`;
}
