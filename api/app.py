"""Assembles the FastAPI application from its middleware, routes and pages."""

import contextlib
from collections.abc import AsyncIterator

from anyio.to_thread import current_default_thread_limiter
from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware

from . import VERSION
from .http.access import require_token
from .http.openapi import add_components, require_known_parameters
from .http.origins import OriginCheckMiddleware, allowed_origins
from .http.problems import add_error_handlers, problem_responses
from .http.request_log import RequestLogMiddleware
from .lifecycle import running_service
from .request_queue import MAX_ACTIVE_REQUESTS
from .routes import (
    design,
    flowsheets,
    jobs,
    monitor_stream,
    monitors,
    operations,
    reconcile,
    regimes,
    runs,
    steady_states,
    trends,
)
from .settings import Settings
from .web import routes as pages

# Each active request may hold a thread for a long solve. As many again are left for all other routes.
_THREADS = 2 * MAX_ACTIVE_REQUESTS

# The routes that need a token, in the order in which the OpenAPI description lists them.
_API_ROUTERS = (
    reconcile.router,
    steady_states.router,
    regimes.router,
    design.router,
    flowsheets.router,
    runs.router,
    trends.router,
    jobs.router,
    monitors.router,
    monitor_stream.router,
    operations.router,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """Build the service's application.

    The store is not opened and no worker is started until a server starts the application.

    Parameters
    ----------
    settings : Settings, optional
        By default they are read from the environment.

    Returns
    -------
    FastAPI
        The application. It keeps the settings in `state.settings`, and once started the service in `state.service`.

    Raises
    ------
    InputError
        If a setting is wrong, or the settings would let other machines in without a token.
    """
    settings = settings or Settings.from_environment()
    settings.require_safe()
    # FastAPI's own docs pages load scripts from the internet, which plant networks lack.
    app = FastAPI(title="recon", version=VERSION, lifespan=_lifespan, docs_url=None, redoc_url=None)
    app.state.settings = settings
    add_error_handlers(app)
    _add_middleware(app, settings)
    _add_routes(app)
    add_components(app)
    return app


@contextlib.asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    """Keep a service running for as long as the application is served."""
    current_default_thread_limiter().total_tokens = _THREADS
    with running_service(app.state.settings) as service:
        app.state.service = service
        yield


def _add_middleware(app: FastAPI, settings: Settings) -> None:
    """Add the middleware. A request meets the last one first, so refusals are logged too."""
    if settings.allowed_origins:
        origins = allowed_origins(settings)
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    app.add_middleware(OriginCheckMiddleware, settings=settings)
    app.add_middleware(RequestLogMiddleware)


def _add_routes(app: FastAPI) -> None:
    """Add the routes and pages that need a token, and then those that hold no data and need none."""
    checks = [Depends(require_token), Depends(require_known_parameters)]
    for router in _API_ROUTERS:
        app.include_router(router, dependencies=checks, responses=problem_responses(401, 403, 422, 503))
    app.include_router(pages.router, dependencies=[Depends(require_token)])
    app.include_router(operations.open_router)
    app.include_router(pages.open_router)
