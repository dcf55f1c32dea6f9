"""One simulator as a process of its own."""

import asyncio
import functools
from collections.abc import Callable
from typing import Any

from mosaik_api_v3 import run_simulator
from mosaik_api_v3.connection import Channel, EndOfRequests

from mosaik_dr.core.errors import InputError, RunError
from mosaik_dr.cosim.world import SIMULATORS

LOOPBACK = "127.0.0.1"


class _Fatal(BaseException):
    """Gets past the handler that would send the error to mosaik, which then only logs it and returns."""


def serve(part: str, address: str, listen: bool, announce: Callable[[str], None]) -> None:
    """Serve one world, and return when it ends. A failure closes the connection, so that ``world.run`` raises."""
    host, port = _parse(address)
    simulator = SIMULATORS[part]()
    simulator.step, simulator.get_data = _fatal(simulator.step), _fatal(simulator.get_data)  # type: ignore[method-assign]

    async def session() -> None:
        try:
            streams = await (_accept(host, port, announce) if listen else asyncio.open_connection(host, port))
        except OSError as error:
            raise RunError(f"Cannot {'listen on' if listen else 'reach mosaik at'} {host}:{port}: {error}.") from None
        channel = Channel(*streams)
        try:
            await run_simulator(channel, simulator, api_compliant=True)
        except (EndOfRequests, ConnectionError):
            raise RunError(f"mosaik left without stopping the {part} simulator.") from None
        finally:
            streams[1].close()

    try:
        asyncio.run(session())
    except _Fatal as fatal:
        raise fatal.args[0] from None


def _parse(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise InputError(f"The address '{address}' should be PORT or HOST:PORT, such as {LOOPBACK}:5678.")
    return host.strip("[]") or LOOPBACK, int(port)


def _fatal(call: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(call)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        try:
            return call(*args, **kwargs)
        except (InputError, RunError) as error:
            raise _Fatal(error) from None

    return guarded


async def _accept(
    host: str, port: int, announce: Callable[[str], None]
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    callers: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    server = await asyncio.start_server(lambda *streams: callers.put_nowait(streams), host, port)
    announce("{}:{}".format(*server.sockets[0].getsockname()))
    try:
        return await callers.get()
    finally:
        server.close()
