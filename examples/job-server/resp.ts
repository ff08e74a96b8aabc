// The Redis wire format. Text is Latin-1 throughout, which carries any bytes unchanged.
import type { Stream } from 'asyncio-ts';

const MOST_ARGUMENTS = 1024;
const LONGEST_ARGUMENT = 1024 * 1024;

export class ProtocolError extends Error {}

/** Gives the next command as its words, or `null` when the client has no more. */
export async function readCommand(stream: Stream): Promise<string[] | null> {
  const line = (await stream.readline()).toString('latin1');
  if (!line.endsWith('\n')) return null;
  if (!line.startsWith('*')) return line.match(/[^ \t\r\n]+/g) ?? [];
  const words: string[] = [];
  for (let left = sizeIn(line, '*', MOST_ARGUMENTS); left > 0; left--) {
    const length = sizeIn((await stream.readuntil('\n')).toString('latin1'), '$', LONGEST_ARGUMENT);
    words.push((await stream.readexactly(length + 2)).toString('latin1', 0, length));
  }
  return words;
}

function sizeIn(line: string, prefix: string, most: number): number {
  const size = line[0] === prefix && /^.\d+\r\n$/.test(line) ? Number(line.slice(1)) : Number.NaN;
  if (size <= most) return size;
  throw new ProtocolError(`Protocol error: expected ${prefix} and a number up to ${most}`);
}

export const reply = {
  status: (text: string) => `+${text}\r\n`,
  error: (text: string) => `-ERR ${text.replace(/[\r\n]/g, ' ')}\r\n`,
  integer: (value: number) => `:${value}\r\n`,
  bulk: (text: string) => `$${text.length}\r\n${text}\r\n`,
  list: (texts: string[] | null): string =>
    texts ? `*${texts.length}\r\n${texts.map(reply.bulk).join('')}` : '*-1\r\n',
};
