"""The routes under /api. See docs/api.md."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator
from urllib.parse import quote

from aiohttp import web

from cellbench.bench.recording.telemetry import finite
from cellbench.service.benches import Benches
from cellbench.service.errors import RefusedError, UnavailableError
from cellbench.service.runs.history import history
from cellbench.service.runs.reporting import report_of
from cellbench.service.web.bodies import read_json
from cellbench.service.web.stream import Streams
from cellbench.service.workers.child import call_apart

_BENCH = "/api/benches/{name:[^/]+}"
_RUN = "/api/runs/{run:[^/]+}"
_LISTING_S = 60.0
_REPORT_S = 600.0
_MAX_WAITING = 32
# The page's own policy narrows this to its two scripts.
_REPORT_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


class _Lane:
    """Lets a few costly requests work at once, and a few more wait."""

    def __init__(self, width: int) -> None:
        self._working = asyncio.Semaphore(width)
        self._present = 0

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._present >= _MAX_WAITING:
            raise UnavailableError("too many such requests are waiting", "Try again shortly.")
        self._present += 1
        try:
            async with self._working:
                yield
        except TimeoutError:
            raise UnavailableError("this took too long", "Use the command line for it.") from None
        finally:
            self._present -= 1


class Api:
    def __init__(self, benches: Benches, streams: Streams) -> None:
        self._benches, self._hub, self._archive = benches, benches.hub, benches.archive
        self._streams = streams
        self._checks, self._reports, self._reading = _Lane(2), _Lane(1), _Lane(2)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/benches", self._states),
            web.get(_BENCH, self._state),
            web.get(f"{_BENCH}/events", self._recent_events),
            web.post(f"{_BENCH}/check", self._check),
            web.post(f"{_BENCH}/start", self._start),
            web.post(f"{_BENCH}/resume", self._resume),
            web.post(f"{_BENCH}/monitor", self._monitor),
            web.post(f"{_BENCH}/stop", self._stop),
            web.post(f"{_BENCH}/{{action:pause|continue}}", self._pause),
            web.post(f"{_BENCH}/answer", self._answer),
            web.get("/api/profiles", self._profiles),
            web.get("/api/runs", self._runs),
            web.get(_RUN, self._run),
            web.get(f"{_RUN}/events", self._events),
            web.get(f"{_RUN}/files/{{file:[^/]+}}", self._file),
            web.get(f"{_RUN}/history", self._history),
            web.get(f"{_RUN}/report", self._report),
            web.get("/api/stream", self._streams.serve, allow_head=False),
        ]

    def _name(self, request: web.Request) -> str:
        return self._benches.known(request.match_info["name"])

    async def _states(self, request: web.Request) -> web.Response:
        return web.json_response(self._hub.states())

    async def _state(self, request: web.Request) -> web.Response:
        return web.json_response(self._hub.state(self._name(request)))

    async def _recent_events(self, request: web.Request) -> web.Response:
        return web.json_response(self._hub.events(self._name(request)))

    async def _check(self, request: web.Request) -> web.Response:
        name, body = self._name(request), await read_json(request)
        async with self._checks.turn():
            preview = await self._benches.check(name, body)
        return web.json_response({"ok": True} | finite(preview._asdict()))

    async def _start(self, request: web.Request) -> web.Response:
        await self._benches.start(self._name(request), await read_json(request))
        return await self._state(request)

    async def _resume(self, request: web.Request) -> web.Response:
        await self._benches.resume(self._name(request), await read_json(request))
        return await self._state(request)

    async def _monitor(self, request: web.Request) -> web.Response:
        name = self._name(request)
        await self._benches.monitor(name, await read_json(request, if_empty={}))
        return await self._state(request)

    async def _stop(self, request: web.Request) -> web.Response:
        await self._benches.stop(self._name(request))
        return await self._state(request)

    async def _pause(self, request: web.Request) -> web.Response:
        self._benches.set_paused(self._name(request), request.match_info["action"] == "pause")
        return await self._state(request)

    async def _answer(self, request: web.Request) -> web.Response:
        self._benches.answer(self._name(request), await read_json(request))
        return await self._state(request)

    async def _profiles(self, request: web.Request) -> web.Response:
        async with self._checks.turn():
            return web.json_response(await call_apart(_LISTING_S, self._benches.catalogue.listing))

    async def _runs(self, request: web.Request) -> web.Response:
        async with self._reading.turn():
            runs = await asyncio.to_thread(self._archive.runs, request.query.get("bench"))
        return web.json_response(runs)

    async def _run(self, request: web.Request) -> web.Response:
        run = request.match_info["run"]
        return web.json_response(await asyncio.to_thread(self._archive.run, run))

    async def _events(self, request: web.Request) -> web.Response:
        async with self._reading.turn():
            events = await asyncio.to_thread(self._archive.events, request.match_info["run"])
        return web.json_response(events)

    async def _file(self, request: web.Request) -> web.StreamResponse:
        run, name = request.match_info["run"], request.match_info["file"]
        path = await asyncio.to_thread(self._archive.file, run, name)
        headers = {
            "Content-Type": "text/csv" if path.suffix == ".csv" else "application/octet-stream",
            "Content-Disposition": f"attachment; filename*=UTF-8''{quote(f'{run}-{name}')}",
        }
        return web.FileResponse(path, headers=headers)

    async def _history(self, request: web.Request) -> web.Response:
        from_s, to_s, points = (_number(request, key) for key in ("from_s", "to_s", "points"))
        async with self._reading.turn():
            folder = await asyncio.to_thread(self._archive.readable, request.match_info["run"])
            count = None if points is None else int(points)
            return web.json_response(await asyncio.to_thread(history, folder, from_s, to_s, count))

    async def _report(self, request: web.Request) -> web.Response:
        folder = await asyncio.to_thread(self._archive.folder, request.match_info["run"])
        async with self._reports.turn():
            page = await call_apart(_REPORT_S, report_of, folder)
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return web.Response(body=page, content_type="text/html", charset="utf-8", headers=headers)


def _number(request: web.Request, key: str) -> float | None:
    if not (text := request.query.get(key)):
        return None
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise RefusedError(f"{key} is '{text:.40}'", "Give a number.")
