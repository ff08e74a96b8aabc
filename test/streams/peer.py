"""CPython's asyncio as a peer. A client sends a block and checks that it comes back reversed. A server reverses it."""
import asyncio
import os
import ssl
import sys

role, mode, ca, cert, key, *rest = sys.argv[1:]


async def serve():
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(cert, key)
    done = asyncio.Event()

    async def reverse(reader, writer):
        size = int(await reader.readline())
        writer.write(b"go\n")
        if mode == "upgrade":
            await writer.start_tls(context)
        writer.write((await reader.readexactly(size))[::-1])
        writer.close()
        await writer.wait_closed()
        done.set()

    async with await asyncio.start_server(reverse, "127.0.0.1", 0, ssl=context if mode == "tls" else None) as server:
        print(server.sockets[0].getsockname()[1], flush=True)
        await done.wait()


async def ask():
    context = ssl.create_default_context(cafile=ca)
    reader, writer = await asyncio.open_connection("127.0.0.1", rest[0], ssl=context if mode == "tls" else None)
    block = os.urandom(1_000_000)
    writer.write(b"%d\n" % len(block))
    assert await reader.readline() == b"go\n"
    if mode == "upgrade":
        await writer.start_tls(context, server_hostname="localhost")
    writer.write(block)
    assert await reader.read() == block[::-1]
    writer.close()
    await writer.wait_closed()


asyncio.run(serve() if role == "server" else ask())
