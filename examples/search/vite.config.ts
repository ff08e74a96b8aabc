// Start this example with `npm run search`.
import { vite as asyncio } from 'asyncio-ts/plugin';
import { defineConfig } from 'vite';
import { mockServer } from './mock-server.ts';

export default defineConfig({ plugins: [asyncio(), mockServer()] });
