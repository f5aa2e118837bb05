"""Things that stand between an agent and the plant, to watch or to disturb."""

import asyncio
import contextlib

import zmq
import zmq.asyncio

from protocol.link import readings_port
from tests.support.rig import free_ports


@contextlib.asynccontextmanager
async def relay(rig, agent, tamper=lambda frame: [frame]):
    """Yields a port to give the agent, and the frames that it is sent, by socket.

    `tamper` turns each frame, in either direction, into those that are passed on.
    """
    context, port, delivered = zmq.asyncio.Context(), free_ports(), {"broadcast": [], "line": []}

    async def pump(source, sink, log):
        while True:
            frame = await source.recv()
            for passed in [frame] if frame[:1] in b"\0\1" else tamper(frame):
                await sink.send(passed)
                log += [] if passed[:1] in b"\0\1" else [passed]

    tasks = []
    for name, offset, kinds in (
        ("broadcast", readings_port(0, agent, rig.plan.model), (zmq.XPUB, zmq.XSUB)),
        ("line", 1 + agent, (zmq.XSUB, zmq.XPUB)),
    ):
        near, far = map(context.socket, kinds)
        near.bind(f"tcp://127.0.0.1:{port + offset}")
        far.connect(f"tcp://127.0.0.1:{rig.port + offset}")
        tasks += [
            asyncio.create_task(pump(far, near, delivered[name])),
            asyncio.create_task(pump(near, far, [])),
        ]
    try:
        yield port, delivered
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        context.destroy(linger=0)


@contextlib.asynccontextmanager
async def flaky_cable(rig, every):
    """Plain TCP that loses its data and breaks after so many reads. Yields its port, and the breaks."""
    port, breaks, writers = free_ports(), [], []

    async def pump(reader, writer):
        with contextlib.suppress(OSError):
            for _ in range(every):
                if not (data := await reader.read(65536)):
                    return
                writer.write(data)
            breaks.append(await reader.read(65536))

    async def serve(reader, writer):
        writers.append(writer)
        with contextlib.suppress(OSError):
            far_port = rig.port + writer.get_extra_info("sockname")[1] - port
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", far_port)
            pumps = [
                asyncio.create_task(pump(*ends)) for ends in ((reader, far_writer), (far_reader, writer))
            ]
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
            far_writer.transport.abort()
        writer.transport.abort()

    servers = [await asyncio.start_server(serve, "127.0.0.1", port + offset) for offset in range(rig.ports)]
    try:
        yield port, breaks
    finally:
        for closable in (*servers, *writers):
            closable.close()
