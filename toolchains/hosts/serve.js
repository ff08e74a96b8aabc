import { app } from './app.js';

const options = { hostname: '127.0.0.1', port: Number(process.argv[2]) };
if ('Bun' in globalThis) Bun.serve({ ...options, idleTimeout: 120, fetch: app.fetch });
else Deno.serve(options, app.fetch);
