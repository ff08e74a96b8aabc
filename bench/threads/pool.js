// Several callers each await one empty job after another, on two workers. Prints microseconds for each job.
const [side, runtime, inFlight, size] = process.argv.slice(2);
const url = new URL('job.js', import.meta.url);

async function ours() {
  const { ProcessPoolExecutor, ThreadPoolExecutor } = await import('../../dist/node/threads.mjs');
  const pool = new (runtime === 'child_process' ? ProcessPoolExecutor : ThreadPoolExecutor)({ maxWorkers: 2 });
  return { submit: (number) => pool.submit(url, 'next', number), close: () => pool.shutdown() };
}

async function bare() {
  const { Tinypool } = await import('tinypool');
  const pool = new Tinypool({ filename: url.href, name: 'next', runtime, minThreads: 2, maxThreads: 2 });
  return { submit: (number) => pool.run(number), close: () => pool.destroy() };
}

const { submit, close } = await { ours, bare }[side]();

async function work(jobs) {
  const caller = async () => {
    for (let left = jobs / inFlight; left > 0; left--) await submit(left);
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
}

await work(5000);
const start = performance.now();
await work(size);
console.log(((performance.now() - start) * 1e3) / size);
await close();
