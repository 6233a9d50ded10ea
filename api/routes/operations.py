"""/health, /metrics and /service."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Response
from fastapi.concurrency import run_in_threadpool
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from .. import VERSION
from ..http.access import Access, Granted
from ..http.problems import documented
from ..jobs.kinds import KINDS
from ..service import TheService
from ..settings import Settings

router, open_router = APIRouter(tags=["operations"]), APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"]
    recon_version: str


class About(BaseModel):
    recon_version: str
    access: Access
    opcua_servers: list[str]
    job_kinds: list[str]
    limits: dict[str, int | float] = Field(description="Each by the name of its RECON_ variable, in lower case.")


@open_router.get("/health", responses=documented(403, 503))
async def health(service: TheService) -> Health:
    """200 once a real IPOPT solve has worked, and while the store answers. Needs no token."""
    if not service.solver_works and not await run_in_threadpool(service.test_solver):
        raise HTTPException(503, "IPOPT could not solve a test problem in a worker. See the service's log.")
    if not service.store_is_up:
        raise HTTPException(503, "The store does not answer, or a newer recon has upgraded it. Check it.")
    return Health(status="ok", recon_version=VERSION)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(service: TheService) -> Response:
    """For Prometheus."""
    return Response(generate_latest(service.metrics.registry), media_type="text/plain; version=0.0.4")


@router.get("/service")
def about(service: TheService, access: Granted) -> About:
    """What the caller's token allows, and what the service offers."""
    settings = service.settings
    limits = {name: getattr(settings, name) for name in Settings.model_fields if "max_" in name or "_limit" in name}
    return About(
        recon_version=VERSION, access=access, opcua_servers=list(settings.opcua), job_kinds=list(KINDS), limits=limits
    )
