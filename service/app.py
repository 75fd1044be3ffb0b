"""The FastAPI application."""

import gc
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool

from pulses import Rig
from service.bodies import VERSION
from service.refusals import Problem
from service.rig.sources import check_rig
from service.routes import (
    awg,
    calibrations,
    comparisons,
    datasets,
    designs,
    experiments,
    exports,
    jobs,
    page,
    previews,
    removal,
    simulator,
    studies,
    system,
    tuneups,
)
from service.routes.common import error_answers
from service.routes.common.context import Bench
from service.routes.guards.access import Access, check_key
from service.routes.guards.admission import Admission
from service.routes.guards.body_limit import BodyLimit
from service.routes.guards.supervision import Supervision
from service.warm_up import warm_up

_ROUTES = (
    system, experiments, previews, awg, designs, studies, jobs, simulator, datasets, comparisons, calibrations,
    tuneups, exports, removal, page,
)  # fmt: skip


def create_app(
    rig: Rig,
    data_dir: str | Path,
    *,
    api_key: str | None = None,
    host_names: Iterable[str] = (),
    memory_bytes: int | None = None,
) -> FastAPI:
    """The service for one spectrometer. It opens the store now, and switches the outputs off when it ends.

    Args:
        rig: The spectrometer. No request can lift its limits.
        data_dir: The folder of the store, which is made if it is missing. One service at a time may use it.
        api_key: What a client must send as `Authorization: Bearer <key>`. Without one, only this PC is answered.
        host_names: Names by which the service may be called, besides an address and `localhost`.
        memory_bytes: The memory that all requests and jobs may hold together. Left out, it is half the PC's memory,
            or less under a limit of a container or of `ulimit`.

    Returns:
        An ASGI application, to serve with uvicorn in a single process.

    Raises:
        InputError: The rig does not fit its AWG, the key is too weak, or the PC has less than `memory_bytes`.
        RuntimeError: The folder is in use, or its store cannot be opened.
    """
    check_key(api_key)
    check_rig(rig)
    bench = Bench(rig, Path(data_dir), memory_bytes)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        try:
            await run_in_threadpool(warm_up)
            await run_in_threadpool(bench.tuneups.resume)
            # A full collection of garbage halts every thread, and so a stop. Going through the objects of the
            # libraries, which live for ever anyway, would make it last 0.1 s or more.
            gc.freeze()
            yield
        finally:
            gc.unfreeze()
            await run_in_threadpool(bench.close)

    app = FastAPI(
        title="echodrive",
        version=VERSION,
        summary="Drives a pulsed ESR spectrometer through a high-Q resonator, and predicts the echo.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        responses={**error_answers.documented("4XX", "5XX"), "default": {"model": Problem}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.bench = bench
    # A request passes these from the last to the first.
    app.add_middleware(BodyLimit)
    app.add_middleware(Supervision, budget=bench.budget, closing=bench.closing)
    app.add_middleware(Admission)
    app.add_middleware(Access, api_key=api_key, host_names=tuple(host_names))
    error_answers.install(app)
    for routes in _ROUTES:
        app.include_router(routes.router)
    return app
