// Leaves a cancellation unhandled, and then perhaps an error of its own. With `plain`, it does not load the library.
const has = (word) => process.argv.includes(word);
const listener = (reason) => console.log(`heard ${reason.message}`);

if (has('early')) process.on('unhandledRejection', listener);
if (!has('plain')) {
  const { sleep, timeout } = await import('asyncio-ts');
  const forgotten = async () => void (await sleep(60_000));
  const cancel = () => timeout(1, () => Promise.all([void forgotten(), sleep(60_000)])).catch(() => {});
  await cancel();
  if (has('late')) process.once('unhandledRejection', listener);
  await cancel();
} else if (has('late')) process.once('unhandledRejection', listener);
await new Promise((resolve) => setTimeout(resolve, 20));
if (has('fail')) Promise.reject(new Error('real'));
setTimeout(() => console.log('alive'), 50);
