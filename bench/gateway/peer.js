// What the two peers share: the example's flags, and an Express app around a function that builds a page.
import { parseArgs } from 'node:util';
import express from 'express';

const text = { type: 'string' };
const { values } = parseArgs({ options: { port: text, deadline: text, upstream: text } });
export const limit = Number(values.deadline);

export const failure = (status) => Object.assign(new Error(`HTTP ${status}`), { status });

export async function get(service, id, signal) {
  const response = await fetch(`${values.upstream}/${service}/${encodeURIComponent(id)}`, { signal });
  if (response.ok) return await response.json();
  await response.body?.cancel();
  throw failure(response.status === 404 ? 404 : 502);
}

/** `buildPage(id, controller)` gets a controller that is aborted if the client leaves. */
export function servePages(buildPage) {
  const app = express().get('/products/:id', async (request, response) => {
    const controller = new AbortController();
    response.on('close', () => response.writableEnded || controller.abort());
    try {
      response.json(await buildPage(request.params.id, controller));
    } catch (error) {
      response.sendStatus(error.status ?? 500);
    }
  });
  const server = app.listen(Number(values.port), '127.0.0.1', () =>
    console.log(`http://127.0.0.1:${server.address().port}`),
  );
}
