// Server-sent events fed by queues. Each listener is a task with a queue of its own, and a POST feeds them all.
//   node build/examples/events/main.js [port]
//   curl -N localhost:8000/events
//   curl -d 'hello' localhost:8000/events
import { Queue, QueueEmpty, QueueShutDown, run } from 'asyncio-ts';
import { HttpError, type ServerRequest, type ServerResponse, serve } from 'asyncio-ts/http';

/** A listener that falls this many messages behind is dropped, so that it holds up nobody and fills no memory. */
const BACKLOG = 100;
/** Proxies close a connection that stays silent for long. */
const HEARTBEAT = 15_000;

const listeners = new Set<Queue<string>>();

/** Every line gets a field of its own, so that no message can pose as another field or event. */
function formatEvent(message: string): string {
  return `data: ${message.replace(/\r\n|\r|\n/g, '\ndata: ')}\n\n`;
}

async function listen(response: ServerResponse): Promise<void> {
  const queue = new Queue<string>(BACKLOG);
  listeners.add(queue);
  try {
    response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' });
    response.flushHeaders();
    for (;;) await response.write(await queue.get({ timeout: HEARTBEAT }).catch(heartbeat));
  } catch (error) {
    if (!(error instanceof QueueShutDown)) throw error;
  } finally {
    // A client that leaves cancels this task, wherever it waits.
    listeners.delete(queue);
  }
}

function heartbeat(error: unknown): string {
  if (error instanceof QueueEmpty) return ':\n\n';
  throw error;
}

function publish(message: string): void {
  const event = formatEvent(message);
  for (const queue of listeners) {
    if (!queue.full()) {
      queue.putNowait(event);
    } else {
      listeners.delete(queue);
      queue.shutdown({ immediate: true });
    }
  }
}

async function route(request: ServerRequest, response: ServerResponse): Promise<void> {
  if (request.url !== '/events') throw new HttpError(404);
  if (request.method === 'GET') return listen(response);
  if (request.method !== 'POST') throw new HttpError(405, undefined, { headers: { allow: 'GET, POST' } });
  publish(await request.text());
  response.end(`Listeners: ${listeners.size}\n`);
}

await run(async () => {
  const server = await serve(route, { host: '127.0.0.1', port: Number(process.argv[2] ?? 8000), maxBodySize: 65536 });
  console.log(`Listening on http://127.0.0.1:${server.port}/events`);
  await server.serveForever();
});
