"""python cpython.py WORKLOAD SIZE: the twin of side.js and ours.js."""

import asyncio
import sys
import time


async def through_queue(size, maxsize):
    queue = asyncio.Queue(maxsize)

    async def produce():
        for item in range(size):
            await queue.put(item)

    producing = asyncio.create_task(produce())
    for item in range(size):
        assert await queue.get() == item
    await producing


async def lock(size):
    mutex = asyncio.Lock()

    async def contend():
        for _ in range(size // 100):
            async with mutex:
                await asyncio.sleep(0)

    await asyncio.gather(*(contend() for _ in range(100)))


async def nap(seconds):
    await asyncio.sleep(seconds)


async def spawn(size):
    await asyncio.gather(*(nap(0) for _ in range(size)))


async def cancel(size):
    tasks = [asyncio.create_task(nap(3600)) for _ in range(size)]
    await asyncio.sleep(0)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def timeout(size):
    for _ in range(size):
        async with asyncio.timeout(60):
            await asyncio.sleep(0)


WORKLOADS = {
    "queue1": lambda size: through_queue(size, 1),
    "queue64": lambda size: through_queue(size, 64),
    "lock": lock,
    "spawn": spawn,
    "cancel": cancel,
    "timeout": timeout,
}

workload, count = WORKLOADS[sys.argv[1]], int(sys.argv[2])
times, deadline = [], time.perf_counter() + 4
while len(times) < 10 and time.perf_counter() < deadline:
    start = time.perf_counter_ns()
    asyncio.run(workload(count))
    times.append(time.perf_counter_ns() - start)
warm = sorted(times[len(times) // 2 :])
print(warm[len(warm) // 2] / count)
