// Runs the sample in a worker, which Vite bundles apart from the page.
const worker = new Worker(new URL('./sample.js', import.meta.url), { type: 'module' });
globalThis.results = new Promise((resolve, reject) => {
  worker.onmessage = ({ data }) => resolve(data);
  worker.onerror = ({ message }) => reject(new Error(message));
});
