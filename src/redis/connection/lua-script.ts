import { createHash } from 'node:crypto';
import { replied } from '../errors.js';
import type { RedisCommand } from './client.js';
import type { PrimaryConnection } from './primary-connection.js';

/** A script that is sent by its digest, and in full only to a server that does not know it yet. */
export class LuaScript {
  readonly #source: string;
  #digest: string | undefined;

  constructor(source: string) {
    this.#source = source;
  }

  async run(connection: PrimaryConnection, keys: string[], args: RedisCommand): Promise<unknown> {
    this.#digest ??= createHash('sha1').update(this.#source).digest('hex');
    const command = ['EVALSHA', this.#digest, `${keys.length}`, ...keys, ...args];
    try {
      return await connection.send(command);
    } catch (error) {
      if (!replied(error, 'NOSCRIPT')) throw error;
      return await connection.send(['EVAL', this.#source, ...command.slice(2)]);
    }
  }
}
