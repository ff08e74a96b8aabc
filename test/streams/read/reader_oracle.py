"""Plays scripts of feeds and reads on CPython's StreamReader, and prints what each read gave."""
import asyncio
import json
import sys


async def outcome(reader, name, argument):
    arguments = [] if argument is None else [argument]
    if name == "readuntil":
        arguments = [tuple(separator.encode() for separator in argument)]
    try:
        return ["gave", (await getattr(reader, name)(*arguments)).decode()]
    except asyncio.IncompleteReadError as error:
        return ["incomplete", error.partial.decode(), error.expected]
    except asyncio.LimitOverrunError as error:
        return ["overrun", error.consumed]
    except ValueError as error:
        return ["overrun", error.__context__.consumed]
    except ConnectionError:
        return ["failed"]


async def play(script):
    reader = asyncio.StreamReader(limit=script["limit"])
    chunks = list(script["chunks"])
    ended = False

    def feed():
        nonlocal ended
        if chunks:
            reader.feed_data(chunks.pop(0).encode())
        elif not ended:
            ended = True
            reader.set_exception(ConnectionError()) if script["fails"] else reader.feed_eof()

    outcomes = []
    for ahead, name, argument in script["reads"]:
        for _ in range(ahead):
            feed()
        task = asyncio.create_task(outcome(reader, name, argument))
        await asyncio.sleep(0)
        while not task.done():
            feed()
            await asyncio.sleep(0)
        outcomes.append([*task.result(), reader.at_eof()])
    return outcomes


async def main():
    json.dump([await play(script) for script in json.load(sys.stdin)], sys.stdout)


asyncio.run(main())
