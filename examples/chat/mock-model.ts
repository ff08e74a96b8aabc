// Stands in for a language model. It asks for one search, and then tells what was found, a word at a time.
import { type Server, sleep } from 'asyncio-ts';
import { serve } from 'asyncio-ts/http';

export interface ModelRequest {
  readonly question: string;
  /** The result of each search so far. */
  readonly found: string[][];
}

/** One line of the model's response. */
export type ModelEvent = { text: string } | { search: string };

function eventsFor({ question, found: [titles] }: ModelRequest): ModelEvent[] {
  if (titles === undefined) return [{ text: 'Searching. ' }, { search: question }];
  const sentence = titles.length === 0 ? 'I found nothing.' : `I found: ${titles.join(', ')}.`;
  return sentence.split(/(?<= )/).map((text) => ({ text }));
}

export function serveMockModel(): Promise<Server> {
  return serve(
    async (request, response) => {
      for (const event of eventsFor(await request.json<ModelRequest>())) {
        await sleep(10);
        await response.write(`${JSON.stringify(event)}\n`);
      }
    },
    { host: '127.0.0.1', port: 0 },
  );
}
