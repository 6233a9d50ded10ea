"""What a worker is asked to do. Heavy packages load in the worker, and not where the job is sent from."""

import hashlib
import pickle
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import cloudpickle

from ..model.plant import check_document
from ..reconciliation.inputs import SpanArrays
from ..reconciliation.request import Options
from ..records import RecordNames, Records

if TYPE_CHECKING:
    from ..reconciliation.reconciler import Reconciler

_CACHED_FLOWSHEETS = 16
COMPILING = threading.Lock()  # Pyomo and CasADi are not thread-safe, and Dask workers have threads


@dataclass(frozen=True)
class PickledFlowsheet:
    """All that it takes to compile a flowsheet in another process."""

    key: str
    pickled: bytes = field(compare=False, repr=False)

    @classmethod
    def of(cls, document: object, extensions: Iterable[Callable[[Any], object]] = ()) -> Self:
        pickled = cloudpickle.dumps((document, list(extensions)))
        return cls(hashlib.sha256(pickled).hexdigest(), pickled)


@lru_cache(maxsize=_CACHED_FLOWSHEETS)
def _compiled(recipe: PickledFlowsheet) -> "Reconciler":
    from ..reconciliation.reconciler import Reconciler

    document, extensions = pickle.loads(recipe.pickled)
    return Reconciler(check_document(document), extensions)


def describe(recipe: PickledFlowsheet) -> RecordNames:
    with COMPILING:
        return _compiled(recipe).names


def reconcile(recipe: PickledFlowsheet, spans: SpanArrays, options: Options) -> Records:
    with COMPILING:
        return _compiled(recipe).run(spans, options)
