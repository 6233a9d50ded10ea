"""The FastAPI application."""

import contextlib
from collections.abc import AsyncIterator

from anyio.to_thread import current_default_thread_limiter
from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware

from . import VERSION, design, flowsheets, operations, problems, reconcile, regimes, runs, steady_states
from .access import AT_ONCE, require_token
from .jobs import routes as jobs
from .metrics import Recorded
from .monitors import routes as monitors
from .monitors import stream
from .openapi import add_components, require_known_parameters
from .origins import OwnSiteOnly
from .service import running
from .settings import Settings
from .web import routes as pages


def create_app(settings: Settings | None = None) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        current_default_thread_limiter().total_tokens = 2 * AT_ONCE  # so that solves never take every thread
        with running(app.state.settings) as app.state.service:
            yield

    settings = settings or Settings.from_environment()
    settings.require_safe()
    # FastAPI's own docs pages load scripts from the internet, which plant networks lack.
    app = FastAPI(title="recon", version=VERSION, lifespan=lifespan, docs_url=None, redoc_url=None)
    app.state.settings = settings
    problems.install(app)
    if settings.allowed_origins:
        origins = [origin.lower().rstrip("/") for origin in settings.allowed_origins]
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    app.add_middleware(OwnSiteOnly, settings=settings)
    app.add_middleware(Recorded)

    guards = [Depends(require_token), Depends(require_known_parameters)]
    for routes in (reconcile, steady_states, regimes, design, flowsheets, runs, jobs, monitors, stream, operations):
        app.include_router(routes.router, dependencies=guards, responses=problems.documented(401, 403, 422, 503))
    app.include_router(pages.router, dependencies=[Depends(require_token)])
    app.include_router(operations.open_router)
    app.include_router(pages.open_router)
    add_components(app)
    return app
