// The cost of an await in Chromium: node side.js rewritten|native WORKLOAD SIZE.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { esbuild } from '../../dist/node/plugin.mjs';
import { startChromium } from '../../test/support/chromium.js';

const [side, workload, size] = process.argv.slice(2);
const { outputFiles } = await build({
  entryPoints: [fileURLToPath(new URL('page.js', import.meta.url))],
  bundle: true,
  write: false,
  logLevel: 'error',
  plugins: side === 'rewritten' ? [esbuild()] : [],
});
const browser = await startChromium();
try {
  const page = await browser.newPage();
  await page.addScriptTag({ content: outputFiles[0].text });
  console.log(await page.evaluate((args) => globalThis.measure(...args), [workload, Number(size)]));
} finally {
  await browser.close();
}
