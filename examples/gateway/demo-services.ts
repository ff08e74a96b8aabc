import { type Server, sleep } from 'asyncio-ts';
import { HttpError, serve } from 'asyncio-ts/http';

const ANSWERS: Record<string, unknown> = { details: { name: 'Lamp' }, prices: 25, reviews: ['Bright'] };

/** Serves the gateway's three services. Most answers are quick, some are slow, and a few fail. */
export function serveDemoServices(): Promise<Server> {
  return serve(
    async ({ url }, response) => {
      const service = url.split('/')[1] ?? '';
      await sleep(1200 * Math.random() ** 6);
      if (service === 'details' && Math.random() < 0.05) throw new HttpError(503);
      response.end(JSON.stringify(ANSWERS[service]));
    },
    { host: '127.0.0.1', port: 0 },
  );
}
