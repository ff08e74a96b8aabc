// A chat service that streams a model's answer and runs its tool calls against PostgreSQL.
// No signal is passed anywhere. When a client leaves, the model's stream and the query both stop.
import { pipeline } from 'node:stream/promises';
import {
  allTasks,
  connectReadPipe,
  deadline,
  fetch,
  KeyedRateLimiter,
  KeyedSemaphore,
  RateLimitError,
} from 'asyncio-ts';
import { HttpError, taskMiddleware } from 'asyncio-ts/http';
import express, { type Express } from 'express';
import type { Pool } from 'pg';
import type { ModelEvent, ModelRequest } from './mock-model.js';

export interface ChatSettings {
  readonly modelUrl: string;
  /** A cancellable pool. */
  readonly pool: Pool;
  /** How many chats a tenant may begin in a minute. */
  readonly perMinute: number;
}

const CHATS_AT_ONCE = 4;
const MOST_TOOL_CALLS = 3;

export function createChat({ modelUrl, pool, perMinute }: ChatSettings): Express {
  const rates = new KeyedRateLimiter<string>(perMinute, 60_000);
  const slots = new KeyedSemaphore<string>(CHATS_AT_ONCE);

  async function admit(tenant: string): Promise<void> {
    try {
      await rates.acquire(tenant, { timeout: 0 });
    } catch (error) {
      if (!(error instanceof RateLimitError)) throw error;
      throw new HttpError(429, undefined, { headers: { 'retry-after': Math.ceil(error.retryAfter / 1000) } });
    }
  }

  async function* askModel(request: ModelRequest): AsyncGenerator<ModelEvent> {
    const { ok, body } = await fetch(modelUrl, { method: 'POST', body: JSON.stringify(request) });
    if (!ok || body === null) throw new HttpError(502);
    await using stream = await connectReadPipe(body);
    for await (const line of stream.lines()) yield JSON.parse(line);
  }

  async function search(tenant: string, words: string): Promise<string[]> {
    const text =
      'select title from articles where tenant = $1 and strpos(lower(title), lower($2)) > 0 order by title limit 5';
    const { rows } = await deadline(20_000, () => pool.query<{ title: string }>(text, [tenant, words]));
    return rows.map(({ title }) => title);
  }

  async function* answer(tenant: string, question: string): AsyncGenerator<string> {
    const found: string[][] = [];
    for (let calls = 0; calls <= MOST_TOOL_CALLS && found.length === calls; calls++) {
      for await (const event of askModel({ question, found })) {
        if ('text' in event) yield event.text;
        else found.push(await search(tenant, event.search));
      }
    }
  }

  const app = express();
  app.get('/status', (_, response) =>
    response.json({ tasks: allTasks().size, tenants: slots.size, waiting: slots.waiting }),
  );
  app.use(taskMiddleware({ deadline: 30_000, idle: 25_000, total: 300_000 }));
  app.post('/chat', express.text({ type: '*/*', limit: '16kb' }), async (request, response) => {
    // A real service would take the tenant from the caller's credentials.
    const tenant = request.get('x-tenant');
    if (!tenant || !request.body) throw new HttpError(400, 'Send a question as the body, and the header X-Tenant.');
    await admit(tenant);
    await slots.hold(tenant, () => pipeline(answer(tenant, request.body), response.type('text/plain')));
  });
  return app;
}
