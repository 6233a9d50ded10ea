"""POST /design: chooses sensors, while the caller waits."""

from fastapi import APIRouter, Response

from recon.design import task
from recon.design.answer.reply import DesignReply
from recon.design.study import DesignStudy
from recon.parallel.workers import result_of
from recon.schema import validate

from ..http.bodies import JsonBody
from ..http.openapi import request_body
from ..http.problems import problem_responses
from ..http.replies import json_reply
from ..schemas import FlowsheetField
from ..service import TheService

router = APIRouter()

# The search's share of a worker's time limit. The rest is for the worker to verify its design and answer.
_SEARCH_SHARE_OF_TIME = 0.5


class DesignRequest(DesignStudy):
    """A design study, with the flowsheet for which to choose sensors."""

    flowsheet: FlowsheetField


_EXAMPLES = {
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
    responses=problem_responses(400, 401, 404, 413, 422),
    openapi_extra=request_body(DesignRequest, _EXAMPLES),
)
def design(service: TheService, body: JsonBody) -> Response:
    """Choose the cheapest sensors that meet the targets. Targets that cannot be met give `feasible: false`."""
    request = validate(DesignRequest, body)
    time_limit = min(request.options.time_limit, _SEARCH_SHARE_OF_TIME * service.settings.time_limit)
    sections = {key: value for key, value in request if key != "flowsheet"}
    study = DesignStudy.load(sections, time_limit=time_limit)
    document = service.flowsheet(request.flowsheet).to_document()

    future = service.executor.submit(task.run, document, study)
    remedy = "Use fewer points or candidates, or raise the service's time limit"
    return json_reply(result_of(future, "The study was given up", remedy))
