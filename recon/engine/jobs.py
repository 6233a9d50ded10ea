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
from ..results.records import Catalogue, Records
from .request import Options
from .spans import SpanArrays

if TYPE_CHECKING:
    from .reconciler import Reconciler

_CACHED_FLOWSHEETS = 16
COMPILING = threading.Lock()  # Pyomo and CasADi are not thread-safe, and Dask workers have threads


@dataclass(frozen=True)
class Recipe:
    """All that it takes to compile a flowsheet in another process."""

    key: str
    pickled: bytes = field(compare=False, repr=False)

    @classmethod
    def of(cls, document: object, extensions: Iterable[Callable[[Any], object]] = ()) -> Self:
        pickled = cloudpickle.dumps((document, list(extensions)))
        return cls(hashlib.sha256(pickled).hexdigest(), pickled)


@lru_cache(maxsize=_CACHED_FLOWSHEETS)
def _compiled(recipe: Recipe) -> "Reconciler":
    from .reconciler import Reconciler

    document, extensions = pickle.loads(recipe.pickled)
    return Reconciler(check_document(document), extensions)


def describe(recipe: Recipe) -> Catalogue:
    with COMPILING:
        return _compiled(recipe).catalogue


def reconcile(recipe: Recipe, spans: SpanArrays, options: Options) -> Records:
    with COMPILING:
        return _compiled(recipe).run(spans, options)
