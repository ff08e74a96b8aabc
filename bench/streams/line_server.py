"""Answers every line with +PONG, and prints its port."""
import asyncio
import contextlib


async def answer(reader, writer):
    with contextlib.suppress(ConnectionError), contextlib.closing(writer):
        async for line in reader:
            writer.write(b"+PONG\r\n" if line == b"PING\r\n" else b"-ERR\r\n")
            await writer.drain()


async def main():
    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(main())
