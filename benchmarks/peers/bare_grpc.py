"""The least that a round over gRPC can cost: raw bytes on one stream a worker, and nothing else.

usage: bare_grpc.py server|worker ADDRESS WORKERS ROUNDS REQUEST_BYTES REPLY_BYTES
The server prints a line when it is warm, and the mean seconds of a round when it is done.
"""

import asyncio
import queue
import sys
import time

import grpc

WARM_UP_ROUNDS = 50


async def serve(address, workers, rounds, make_request, take_replies):
    streams, joined = [], asyncio.Event()

    async def join(_, context):
        streams.append(context)
        if len(streams) == workers:
            joined.set()
        await asyncio.Future()

    async def ask(stream, request):
        await stream.write(request)
        return await stream.read()

    async def run(count):
        began = time.perf_counter()
        for _ in range(count):
            request = make_request()
            take_replies(await asyncio.gather(*(ask(stream, request) for stream in streams)))
        return (time.perf_counter() - began) / count

    handlers = {"Join": grpc.stream_stream_rpc_method_handler(join)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("Bare", handlers)])
    server.add_insecure_port(address)
    await server.start()
    print("listening", flush=True)
    await joined.wait()
    await run(WARM_UP_ROUNDS)
    print("warm", flush=True)
    print("seconds a round:", await run(rounds), flush=True)
    await asyncio.Future()  # until it is killed, so that its CPU time can be read


def work(address, answer):
    replies = queue.SimpleQueue()
    channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
    for request in channel.stream_stream("/Bare/Join")(iter(replies.get, None)):
        replies.put(answer(request))


if __name__ == "__main__":
    role, address, *numbers = sys.argv[1:]
    workers, rounds, request_bytes, reply_bytes = map(int, numbers)
    request, reply = bytes(request_bytes), bytes(reply_bytes)
    if role == "server":
        asyncio.run(serve(address, workers, rounds, lambda: request, len))
    else:
        work(address, lambda _: reply)
