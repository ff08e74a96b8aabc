import { allTasks } from 'asyncio-ts';
import { StrictMode, useEffect, useState } from 'react';
import { createRoot } from 'react-dom/client';
import type { LoggedRequest } from './api.ts';
import { Search } from './search.tsx';

const MOST_REQUESTS = 10;

function App() {
  const [mounted, setMounted] = useState(true);
  const [requests, setRequests] = useState<LoggedRequest[]>([]);
  const log = (request: LoggedRequest) =>
    setRequests((earlier) =>
      [request, ...earlier.filter(({ id }) => id !== request.id)].sort((a, b) => b.id - a.id).slice(0, MOST_REQUESTS),
    );

  return (
    <main>
      <h1>Search as you type</h1>
      <p className="lead">Each keystroke cancels the task of the one before it, and that hangs up its request.</p>
      <section>
        <header>
          <h2>Cities</h2>
          <button type="button" onClick={() => setMounted(!mounted)}>
            {mounted ? 'Unmount' : 'Mount'}
          </button>
        </header>
        {mounted ? <Search log={log} /> : <p className="note">The search box is unmounted, so its task has ended.</p>}
      </section>
      <section>
        <header>
          <h2>Requests</h2>
          <TaskCount />
        </header>
        {requests.length === 0 && <p className="note">None has been sent yet.</p>}
        <ol>
          {requests.map(({ id, query, state, ms }) => (
            <li key={id} className={state}>
              <code>{query}</code>
              <small>{ms === undefined ? '' : `${ms} ms`}</small>
              <b>{state}</b>
            </li>
          ))}
        </ol>
      </section>
    </main>
  );
}

function TaskCount() {
  const [count, setCount] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setCount(allTasks().size), 50);
    return () => clearInterval(timer);
  }, []);
  return <output>{count === 1 ? '1 task running' : `${count} tasks running`}</output>;
}

createRoot(document.getElementById('root') as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
