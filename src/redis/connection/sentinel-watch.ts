// A primary that was replaced goes on taking writes for some seconds, and then drops them. So a handle has to hear of a
// failover at once, and no single Sentinel or subscription can be relied on to tell it.
import { setTimeout } from '../../host/node/timers.js';
import { warnOnce } from '../../util/warn.js';
import { isReply } from '../errors.js';
import type { ClientSettings, CreateClient, NodeAddress } from './client.js';
import { NodeConnection } from './node-connection.js';

/** How many Sentinels one handle watches. Any majority of seven includes one of these. */
const MOST_WATCHED = 5;
/** The milliseconds between two questions to a Sentinel, with a subscription to it and without. */
const SLOW_POLL = 500;
const FAST_POLL = 50;
const PATIENCE = 5000;

export const textOf = ({ host, port }: NodeAddress): string => `${host}:${port}`;

export async function askForPrimary(sentinel: NodeConnection, name: string, patience: number) {
  const found = (await sentinel.send(['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name], patience)) as Buffer[] | null;
  return found === null ? undefined : { host: `${found[0]}`, port: Number(`${found[1]}`) };
}

/** Warns if `error` is a Sentinel's refusal of `command`, and says whether it is. */
export function warnOfRefusal(error: Error, command: string): boolean {
  if (!isReply(error)) return false;
  const message =
    `A Sentinel refused ${command}, so a failover may be noticed late, and the last writes before it lost. ` +
    "Give the Sentinel user the rights in the manual's page on Redis.";
  warnOnce('ASYNCIO_REDIS_SENTINEL_RIGHTS', command, message);
  return true;
}

/** The watch over one primary. */
interface Watched {
  readonly primary: string;
  /** The handle's connections to the primary. The watch ends with the last. */
  readonly followers: Set<NodeConnection>;
  /** The connections to Sentinels. */
  readonly opened: Set<NodeConnection>;
  /** Whom each Sentinel named last. */
  readonly answers: Map<string, string>;
  /** The Sentinels whose last answer is not recent. */
  readonly silent: Set<string>;
}

/** Subscribes to several Sentinels and also keeps asking them, for all the connections of one handle. */
export class SentinelWatch {
  readonly #name: string;
  readonly #createClient: CreateClient;
  readonly #settingsAt: (sentinel: NodeAddress) => ClientSettings;
  readonly #onSwitch: (sentinel: NodeAddress, primary: NodeAddress) => void;
  #watched: Watched | undefined;

  constructor(
    name: string,
    createClient: CreateClient,
    settingsAt: (sentinel: NodeAddress) => ClientSettings,
    onSwitch: (sentinel: NodeAddress, primary: NodeAddress) => void,
  ) {
    this.#name = name;
    this.#createClient = createClient;
    this.#settingsAt = settingsAt;
    this.#onSwitch = onSwitch;
  }

  /** Closes `connection` as soon as the Sentinels have replaced `primary`. */
  add(connection: NodeConnection, primary: NodeAddress, sentinels: NodeAddress[], namedBy?: NodeAddress): void {
    if (this.#watched?.primary !== textOf(primary)) this.#end();
    const watched = this.#watched ?? this.#begin(textOf(primary), sentinels, namedBy);
    watched.followers.add(connection);
    connection.onClose = () => {
      watched.followers.delete(connection);
      if (watched.followers.size === 0 && this.#watched === watched) this.#end();
    };
  }

  #begin(primary: string, sentinels: NodeAddress[], namedBy: NodeAddress | undefined): Watched {
    const answers = new Map(namedBy && [[textOf(namedBy), primary]]);
    const watched: Watched = { primary, followers: new Set(), opened: new Set(), answers, silent: new Set() };
    this.#watched = watched;
    for (const sentinel of sentinels.slice(0, MOST_WATCHED)) this.#follow(watched, sentinel);
    return watched;
  }

  #end(): void {
    const watched = this.#watched;
    this.#watched = undefined;
    for (const connection of watched?.followers ?? []) connection.close(new Error('it was replaced'));
    for (const connection of watched?.opened ?? []) connection.close();
  }

  async #follow(watched: Watched, sentinel: NodeAddress): Promise<void> {
    let asker: NodeConnection | undefined;
    let subscriber: NodeConnection | undefined;
    let maySubscribe = true;
    while (this.#watched === watched) {
      try {
        if (asker?.closed !== false) asker = await this.#dial(watched, sentinel);
        // The question comes after the subscription, so that no switch can fall between the two.
        if (maySubscribe && subscriber?.closed !== false) {
          subscriber = await this.#dial(watched, sentinel);
          maySubscribe = await this.#subscribe(watched, sentinel, subscriber);
        }
        const named = await askForPrimary(asker, this.#name, PATIENCE);
        if (named !== undefined) this.#noteAnswer(watched, sentinel, named, false);
      } catch {
        // The other Sentinels stand in until this one answers again.
        watched.silent.add(textOf(sentinel));
        for (const connection of [asker, subscriber]) connection?.close();
      }
      const pause = maySubscribe || asker?.closed ? SLOW_POLL : FAST_POLL;
      await new Promise((resolve) => setTimeout(resolve, pause).unref());
    }
  }

  async #dial(watched: Watched, sentinel: NodeAddress): Promise<NodeConnection> {
    if (this.#watched !== watched) throw new Error('the watch has ended');
    const connection = new NodeConnection(this.#createClient, this.#settingsAt(sentinel));
    watched.opened.add(connection);
    connection.onClose = () => watched.opened.delete(connection);
    await connection.open(PATIENCE).catch((error) => {
      connection.close();
      throw error;
    });
    return connection;
  }

  /** Says whether the user may subscribe. */
  async #subscribe(watched: Watched, sentinel: NodeAddress, subscriber: NodeConnection): Promise<boolean> {
    const onNews = (news: string): void => {
      const [name, , , host = '', port] = news.split(' ');
      if (name === this.#name) this.#noteAnswer(watched, sentinel, { host, port: Number(port) }, true);
    };
    try {
      await subscriber.subscribe('+switch-master', onNews, PATIENCE);
      return true;
    } catch (error) {
      subscriber.close();
      if (warnOfRefusal(error as Error, 'SUBSCRIBE +switch-master')) return false;
      throw error;
    }
  }

  /**
   * A Sentinel that has missed a failover goes on naming the old primary, and must not lead the handle back to it.
   * So another name counts only if the Sentinel has just changed to it, or if it has more votes than ours.
   */
  #noteAnswer(watched: Watched, sentinel: NodeAddress, named: NodeAddress, announced: boolean): void {
    const { answers, silent, primary } = watched;
    const [who, answer] = [textOf(sentinel), textOf(named)];
    const changed = announced || (answers.get(who) ?? answer) !== answer;
    answers.set(who, answer);
    silent.delete(who);
    if (answer === primary || this.#watched !== watched) return;
    const votesFor = (name: string) =>
      [...answers].filter(([voter, vote]) => vote === name && !silent.has(voter)).length;
    if (!changed && votesFor(answer) <= votesFor(primary)) return;
    this.#onSwitch(sentinel, named);
    this.#end();
  }
}
