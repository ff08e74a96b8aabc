import type { ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';

/** The connections of an HTTP/2 server, and the responses in flight on them. */
export class OpenSessions {
  readonly responses = new Set<ServerResponse>();
  readonly #sessions = new Set<Http2Session>();
  #closing = false;

  add(session: Http2Session | undefined): void {
    if (session === undefined || session.destroyed || this.#sessions.has(session)) return;
    this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
    if (this.#closing) session.close();
  }

  addResponse(response: ServerResponse): void {
    if (!this.responses.has(response))
      this.responses.add(response.once('close', () => this.responses.delete(response)));
  }

  /** Tells each client to begin no more requests here. A connection then closes by itself after its last response. */
  close(): void {
    this.#closing = true;
    for (const session of this.#sessions) session.close();
  }

  destroy(): void {
    for (const session of this.#sessions) session.destroy();
  }
}
