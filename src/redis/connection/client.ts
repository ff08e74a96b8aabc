// What the queue needs of the package @redis/client, which is loaded only when a queue connects.

import { RedisQueueError } from '../errors.js';
import { importPackage } from '../import-package.js';

export type RedisCommand = (string | Buffer)[];

/** As much of a client of one server as we use. */
export interface RedisClient {
  readonly options?: ClientSettings;
  duplicate(overrides?: object): RedisClient;
  connect(): Promise<unknown>;
  sendCommand(command: RedisCommand, options: object): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  on(event: 'error', listener: (error: Error) => void): unknown;
  unref(): void;
  destroy(): unknown;
}

export interface NodeAddress {
  host: string;
  port: number;
}

/** The options of `createClient`. Those that are not named here are passed on as they are. */
export interface ClientSettings {
  url?: string | undefined;
  keyPrefix?: string | Buffer | undefined;
  socket?: Partial<NodeAddress> & { path?: string; tls?: boolean; servername?: string };
}

/** The options of `createCluster` or `createSentinel`. */
export interface GroupSettings {
  keyPrefix?: string | Buffer;
  nodeAddressMap?: Record<string, NodeAddress> | ((address: string) => NodeAddress | undefined);
  rootNodes?: ClientSettings[];
  defaults?: ClientSettings;
  name?: string;
  sentinelRootNodes?: NodeAddress[];
  sentinelClientOptions?: ClientSettings;
  nodeClientOptions?: ClientSettings;
}

/** Makes a client that is not yet connected. */
export type CreateClient = (settings: ClientSettings) => RedisClient;

/** A client that is never connected. */
let template: RedisClient | undefined;

export async function loadCreateClient(action: string): Promise<CreateClient> {
  const missing = (which: string, options?: ErrorOptions) => {
    const message = `${action} needs the package @redis/client, ${which}. Run npm install @redis/client@6.`;
    return new RedisQueueError('MISSING_CLIENT', message, options);
  };
  const redis = await importPackage('@redis/client', () => import('@redis/client')).catch(
    (cause: NodeJS.ErrnoException) => {
      throw cause.code?.endsWith('MODULE_NOT_FOUND') ? missing('which is missing', { cause }) : cause;
    },
  );
  // Version 1 comes with redis 4, and so may be there by chance.
  if (!('RESP_TYPES' in redis)) throw missing('in version 5 or 6, and found an older one');
  // For each new address `createClient` builds a class with every command, which blocks the loop for tens of
  // milliseconds. A duplicate shares the class.
  template ??= redis.createClient({ RESP: 2 }) as unknown as RedisClient;
  return (settings) => (template as RedisClient).duplicate(settings);
}

/**
 * Reads the options that a cluster or Sentinel client was made with. Neither has a getter for them, but `duplicate`
 * hands them to the constructor of a subclass.
 */
export function settingsOf(group: RedisClient): GroupSettings {
  let found: GroupSettings = {};
  function Subclass(settings: GroupSettings): void {
    found = settings;
  }
  const prototype: object = Object.create(group, { constructor: { value: Subclass } });
  (Object.create(prototype) as RedisClient).duplicate();
  return found;
}
