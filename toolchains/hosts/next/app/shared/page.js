// Next.js makes one request of two equal calls of `fetch` in a render. The first caller's deadline must not end it.
import { deadline } from 'asyncio-ts';

export default async function Page({ searchParams }) {
  const { url, delay } = await searchParams;
  const load = async () => (await fetch(url)).text();
  const results = await Promise.all([
    deadline(200, load).catch((error) => error.name),
    new Promise((resolve) => setTimeout(resolve, Number(delay))).then(load).catch((error) => error.name),
  ]);
  return `results: ${results.join(' ')}`;
}
