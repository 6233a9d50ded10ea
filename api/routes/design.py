"""POST /design."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response

from recon.design import task
from recon.design.reply import DesignReply
from recon.design.study import DesignStudy
from recon.parallel.workers import result_of
from recon.schema import validate

from ..http.access import json_body
from ..http.openapi import request_body
from ..http.problems import documented
from ..http.replies import json_reply
from ..schemas import FlowsheetField
from ..service import TheService

router = APIRouter()


class DesignRequest(DesignStudy):
    flowsheet: FlowsheetField


EXAMPLES = {
    "one more meter": {
        "flowsheet": "cooling_water",
        "point": {"to_condenser.flow": 64, "to_cooler.flow": 36},
        "candidates": [
            {"name": "coriolis", "measures": "to_cooler.flow", "sigma": "0.2%", "cost": 9000},
            {"name": "magnetic", "measures": "to_cooler.flow", "sigma": "0.5%", "cost": 4000},
        ],
        "targets": [{"variable": "to_cooler.flow", "max_sigma": "0.6%"}],
        "options": {"method": "auto", "seed": 0},
    }
}


@router.post(
    "/design",
    response_model=DesignReply,
    responses=documented(400, 401, 404, 413, 422),
    openapi_extra=request_body(DesignRequest, EXAMPLES),
)
def design(service: TheService, body: Annotated[Any, Depends(json_body)]) -> Response:
    """Choose the cheapest sensors that meet the targets. Targets that cannot be met give `feasible: false`."""
    request = validate(DesignRequest, body)
    # The search must end in time for the worker to verify its design and answer.
    time_limit = min(request.options.time_limit, service.settings.time_limit / 2)
    study = DesignStudy.load({key: value for key, value in request if key != "flowsheet"}, time_limit=time_limit)
    future = service.executor.submit(task.run, service.flowsheet(request.flowsheet).to_document(), study)
    remedy = "Use fewer points or candidates, or raise the service's time limit"
    return json_reply(result_of(future, "The study was given up", remedy))
