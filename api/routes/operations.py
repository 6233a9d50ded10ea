"""/health, /metrics and /service: what an operator asks of the service itself."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Response
from fastapi.concurrency import run_in_threadpool
from prometheus_client import generate_latest
from pydantic import BaseModel, Field

from .. import VERSION
from ..http.access import Access, CallerAccess
from ..http.problems import problem_responses
from ..jobs.kinds import JOB_KINDS
from ..service import TheService
from ..settings import Settings

router = APIRouter(tags=["operations"])
open_router = APIRouter(tags=["operations"])  # its routes need no token

_LIMIT_SETTINGS = [name for name in Settings.model_fields if "max_" in name or "_limit" in name]


class Health(BaseModel):
    """The reply of a service that can solve, and can reach its store."""

    status: Literal["ok"]
    recon_version: str


class About(BaseModel):
    """What the service offers to the caller."""

    recon_version: str
    access: Access = Field(description="What the caller's token allows.")
    opcua_servers: list[str] = Field(description="The names of those that monitors may use.")
    job_kinds: list[str]
    limits: dict[str, int | float] = Field(description="Each by the name of its RECON_ variable, in lower case.")


@open_router.get("/health", responses=problem_responses(403, 503))
async def health(service: TheService) -> Health:
    """Answer 200 once a real IPOPT solve has worked, and while the store answers. This needs no token."""
    # Once the self-test has passed, this takes no thread. So it answers even when all of them are busy.
    if not service.solver_works and not await run_in_threadpool(service.test_solver):
        raise HTTPException(503, "IPOPT could not solve a test problem in a worker. See the service's log.")
    if not service.store_is_up:
        raise HTTPException(503, "The store does not answer, or a newer recon has upgraded it. Check it.")
    return Health(status="ok", recon_version=VERSION)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(service: TheService) -> Response:
    """Return the service's metrics, in the text format of Prometheus."""
    return Response(generate_latest(service.metrics.registry), media_type="text/plain; version=0.0.4")


@router.get("/service")
def about(service: TheService, access: CallerAccess) -> About:
    """Say what the caller's token allows, and what the service offers."""
    return About(
        recon_version=VERSION,
        access=access,
        opcua_servers=list(service.settings.opcua),
        job_kinds=list(JOB_KINDS),
        limits={name: getattr(service.settings, name) for name in _LIMIT_SETTINGS},
    )
