"""The FastAPI application."""

import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version

from fastapi import Depends, FastAPI, HTTPException

from . import design, problems, reconcile, steady_states
from .access import require_token
from .openapi import add_components
from .service import TheService, running
from .settings import Settings


def create_app(settings: Settings | None = None) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with running(app.state.settings) as app.state.service:
            yield

    # FastAPI's own docs pages load scripts from the internet, which plant networks lack.
    app = FastAPI(title="recon", version=version("recon-dvr"), lifespan=lifespan, docs_url=None, redoc_url=None)
    app.state.settings = settings or Settings.from_environment()
    problems.install(app)
    for routes in (reconcile, steady_states, design):
        app.include_router(routes.router, dependencies=[Depends(require_token)])

    @app.get("/health", responses=problems.documented(503))
    def health(service: TheService) -> dict[str, str]:
        """200 once a real IPOPT solve has worked. Needs no token."""
        if not service.is_healthy():
            raise HTTPException(503, "IPOPT could not solve a test problem in a worker. See the service's log.")
        return {"status": "ok", "version": app.version}

    add_components(app)
    return app
