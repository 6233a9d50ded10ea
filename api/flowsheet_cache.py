"""Finds a flowsheet by name or by its document, and keeps the latest ones checked and ready."""

import hashlib
import pickle
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import orjson

from recon import Flowsheet
from recon.errors import InputError, did_you_mean, listing
from recon.flowsheet import plant_of
from recon.flowsheets import BUILT_IN

from .limits import require_modest_flowsheet
from .settings import Settings
from .store import flowsheets
from .store.common import Missing, document, label
from .store.database import Store
from .store.flowsheets import Edition

_MOST_KEPT, _MOST_VARIABLES_KEPT = 64, 500_000
_VERSIONED = re.compile(r"(.+)@([0-9]{1,9})")


class FlowsheetCache:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._kept: OrderedDict[str, Flowsheet] = OrderedDict()
        self._lock = threading.Lock()

    def find(self, given: str | Mapping[str, Any]) -> Edition:
        """A document, `name` or `name@version`. A name is only ever a key, never a path or an import."""
        if not isinstance(given, str):
            flowsheet = self.checked(given)
            return Edition(label(flowsheet.name), None, flowsheet)
        versioned = _VERSIONED.fullmatch(given)
        name, version = (versioned[1], int(versioned[2])) if versioned else (given, None)
        with self._store.reading() as connection:
            found = flowsheets.find(connection, name, version)
        if found:
            return Edition(name, found[0], self.by_digest(found[1]))
        if given in BUILT_IN:
            return Edition(given, None, self._keep(given, lambda: BUILT_IN[given].flowsheet().to_document()))
        stored = {entry.name: entry.version for entry in flowsheets.newest(self._store)}
        if name in stored:
            raise Missing(f"flowsheet: '{name}' has no version {version}. Its newest is {stored[name]}.")
        known = [*stored, *BUILT_IN]
        hint = did_you_mean(name, known) or f" Send the document itself, or name one of {listing(known, 20)}."
        raise Missing(f"flowsheet: there is none named '{label(given)}'.{hint}")

    def of_row(self, row: Any) -> Edition:
        return Edition(row.flowsheet, row.version, self.by_digest(row.digest))

    def by_digest(self, digest: str) -> Flowsheet:
        def load() -> Any:
            with self._store.reading() as connection:
                return orjson.loads(document(connection, digest))

        return self._keep(f"stored {digest}", load)

    def checked(self, given: Any) -> Flowsheet:
        def modest() -> Any:
            require_modest_flowsheet(given, self._settings)
            return given

        try:
            return self._keep(f"sent {hashlib.sha256(pickle.dumps(given)).hexdigest()}", modest)
        except RecursionError:
            raise InputError("flowsheet: it is nested too deeply. Check its brackets.") from None

    def _keep(self, key: str, load: Callable[[], Any]) -> Flowsheet:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
        flowsheet = Flowsheet.from_document(load())
        with self._lock:
            self._kept[key] = flowsheet
            while len(self._kept) > _MOST_KEPT or (len(self._kept) > 1 and self._variables() > _MOST_VARIABLES_KEPT):
                self._kept.popitem(last=False)
        return flowsheet

    def _variables(self) -> int:
        return sum(len(plant_of(flowsheet).quantities) for flowsheet in self._kept.values())
