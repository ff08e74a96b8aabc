import { fetch, isCancellation, timeout } from 'asyncio-ts';

export interface City {
  name: string;
  zone: string;
}

export interface LoggedRequest {
  id: number;
  query: string;
  state: 'waiting' | 'answered' | 'cancelled' | 'failed';
  ms?: number;
}

let requests = 0;

/** It takes no signal. If the calling task is cancelled, `fetch` hangs up and throws. */
export async function findCities(query: string, log: (request: LoggedRequest) => void): Promise<City[]> {
  const id = ++requests;
  const start = performance.now();
  const end = (state: LoggedRequest['state']) => log({ id, query, state, ms: Math.round(performance.now() - start) });
  log({ id, query, state: 'waiting' });
  try {
    const cities = await timeout(10_000, async () => {
      const response = await fetch(`/api/cities?${new URLSearchParams({ q: query })}`);
      if (!response.ok) throw new Error(`The server answered ${response.status}.`);
      return (await response.json()) as City[];
    });
    end('answered');
    return cities;
  } catch (error) {
    end(isCancellation(error) ? 'cancelled' : 'failed');
    throw error;
  }
}
