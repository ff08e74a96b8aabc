// Answers GET /api/cities?q=TEXT from inside Vite's server. A short query is slow, as on a real server, so the answer to
// "s" would arrive after the answer to "san" if nobody cancelled it.
import type { Connect, Plugin } from 'vite';

const CITIES = Intl.supportedValuesOf('timeZone')
  .filter((zone) => zone.includes('/'))
  .map((zone) => ({ name: zone.replace(/.*\//, '').replaceAll('_', ' '), zone }))
  .sort((a, b) => a.name.localeCompare(b.name));

const answer: Connect.SimpleHandleFunction = (request, response) => {
  const query = new URLSearchParams(request.url?.split('?')[1]).get('q')?.toLowerCase() ?? '';
  const position = ({ name }: { name: string }) => name.toLowerCase().indexOf(query);
  const found = CITIES.filter((city) => position(city) >= 0).sort((a, b) => position(a) - position(b));
  const delay = 200 + 1200 / Math.max(query.length, 1);
  const timer = setTimeout(() => {
    response.setHeader('content-type', 'application/json').end(JSON.stringify(found.slice(0, 8)));
  }, delay);
  response.on('close', () => clearTimeout(timer));
};

export function mockServer(): Plugin {
  return {
    name: 'mock-server',
    configureServer: (server) => void server.middlewares.use('/api/cities', answer),
    configurePreviewServer: (server) => void server.middlewares.use('/api/cities', answer),
  };
}
