// A gateway that builds one page from three slow services. No signal is passed, and no request outlives its use.
import { allTasks, any, deadline, retry, taskGroup } from 'asyncio-ts';
import { HttpError, taskMiddleware } from 'asyncio-ts/http';
import express, { type Express } from 'express';

/** @param limit the milliseconds after which a client gets 504 */
export function createGateway(upstream: string, limit: number): Express {
  async function get(service: string, id: string): Promise<unknown> {
    const response = await fetch(`${upstream}/${service}/${encodeURIComponent(id)}`);
    if (response.ok) return await response.json();
    await response.body?.cancel();
    throw new HttpError(response.status === 404 ? 404 : 502);
  }
  const mayPass = (error: unknown): boolean => !(error instanceof HttpError && error.status === 404);

  const app = express();
  app.get('/status', (_, response) => response.json({ tasks: allTasks().size }));
  app.use(taskMiddleware({ deadline: limit }));
  app.get('/products/:id', async ({ params: { id } }, response) => {
    const askPrice = () => get('prices', id);
    const [details, price, reviews] = await taskGroup(
      (group) =>
        [
          // The details are tried three times. A price that is slow is asked for twice. The page can do without reviews.
          group.createTask(() => retry(() => get('details', id), { delay: 20, when: mayPass })),
          group.createTask(() => any([askPrice, askPrice], { stagger: limit / 4 })),
          group.createTask(() => deadline(limit / 2, () => get('reviews', id), { fallback: () => [] })),
        ] as const,
    );
    response.json({ details: details.result(), price: price.result(), reviews: reviews.result() });
  });
  return app;
}
