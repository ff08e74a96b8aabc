import { deadline, gather, Queue, sleep } from 'asyncio-ts';

export const dynamic = 'force-dynamic';

export async function GET() {
  const late = await deadline(5, () => new Queue().get()).catch((error) => error.name);
  return Response.json([late, ...(await gather([() => sleep(2, 'a'), () => sleep(1, 'b')]))]);
}
