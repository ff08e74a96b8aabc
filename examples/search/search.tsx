import { isCancellation, sleep } from 'asyncio-ts';
import { useState } from 'react';
import { type City, findCities, type LoggedRequest } from './api.ts';
import { useTask } from './use-task.ts';

interface Answer {
  query: string;
  cities: City[];
  problem?: string;
}

export function Search({ log }: { log: (request: LoggedRequest) => void }) {
  const [text, setText] = useState('');
  const [answer, setAnswer] = useState<Answer>();
  const query = text.trim();

  async function search() {
    if (query === '') return;
    // A keystroke during this pause cancels the task before it has sent anything.
    await sleep(60);
    try {
      setAnswer({ query, cities: await findCities(query, log) });
    } catch (error) {
      if (isCancellation(error)) throw error;
      setAnswer({ query, cities: [], problem: `The search failed. ${(error as Error).message}` });
    }
  }
  useTask(`search for ${query}`, search, [query]);

  return (
    <>
      <input
        type="search"
        aria-label="City"
        placeholder="Type a city, such as Santiago"
        value={text}
        onChange={(event) => setText(event.target.value)}
        // biome-ignore lint/a11y/noAutofocus: the page has no other purpose
        autoFocus
      />
      <div aria-live="polite">
        {answer?.query === query ? (
          <Results {...answer} />
        ) : (
          <p className="note">{query ? 'Searching…' : 'Results appear as you type.'}</p>
        )}
      </div>
    </>
  );
}

function Results({ query, cities, problem }: Answer) {
  if (cities.length === 0) return <p className="note">{problem ?? `No city matches “${query}”.`}</p>;
  return (
    <ul data-query={query}>
      {cities.map(({ name, zone }) => {
        const start = name.toLowerCase().indexOf(query.toLowerCase());
        const end = start + query.length;
        return (
          <li key={zone}>
            <span>
              {name.slice(0, start)}
              <mark>{name.slice(start, end)}</mark>
              {name.slice(end)}
            </span>
            <small>{new Date().toLocaleTimeString([], { timeZone: zone, timeStyle: 'short' })}</small>
          </li>
        );
      })}
    </ul>
  );
}
