"""Finds a flowsheet by its name or its document, and keeps those that were used last checked and ready.

Building a flowsheet from its document can take much longer than reconciling a span on it.
"""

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

from .limits import check_flowsheet_size
from .schemas import MAX_NAMES_IN_HINT
from .settings import Settings
from .store import flowsheets
from .store.database import Store
from .store.documents import load_document
from .store.errors import NotFound
from .store.flowsheets import NamedFlowsheet
from .store.monitors import MonitorRow
from .store.values import as_label

# These bound the cache's memory: the first if the flowsheets are many and small, and the second if they are large.
_MAX_FLOWSHEETS = 64
_MAX_VARIABLES = 500_000
_NAME_AT_VERSION = re.compile(r"(.+)@([0-9]{1,9})")  # nine digits always fit in the store's integer


class FlowsheetCache:
    """Finds flowsheets, and keeps those that were used last. Several threads may use it at once.

    A flowsheet is kept under a digest of its document, or a built-in name. So no entry ever goes stale.

    Parameters
    ----------
    store : Store
        Holds the stored flowsheets.
    settings : Settings
        They bound the size of a flowsheet that a caller sends.
    """

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings
        self._cached: OrderedDict[str, Flowsheet] = OrderedDict()  # the one that was used last is at the end
        self._lock = threading.Lock()

    def find(self, given: str | Mapping[str, Any]) -> NamedFlowsheet:
        """Find the flowsheet that a request gives.

        Parameters
        ----------
        given : str or mapping
            A document, a name or `name@version`. A stored name hides a built-in one. A name is only ever a key, and
            never a path or an import.

        Returns
        -------
        NamedFlowsheet
            The checked flowsheet. It is shared, and must not be changed.

        Raises
        ------
        NotFound
            If no flowsheet has that name, or that version.
        InputError
            If the document is wrong.
        """
        if not isinstance(given, str):
            flowsheet = self.from_document(given)
            return NamedFlowsheet(name=as_label(flowsheet.name), version=None, flowsheet=flowsheet)

        name = given
        version = None
        match = _NAME_AT_VERSION.fullmatch(given)
        if match:
            name = match[1]
            version = int(match[2])

        with self._store.connect() as connection:
            stored = flowsheets.find(connection, name, version)
        if stored is not None:
            return NamedFlowsheet(name=name, version=stored.version, flowsheet=self.by_digest(stored.digest))
        if given in BUILT_IN:
            flowsheet = self._get_or_build(given, lambda: BUILT_IN[given].flowsheet().to_document())
            return NamedFlowsheet(name=given, version=None, flowsheet=flowsheet)
        raise self._not_found(given, name, version)

    def for_monitor(self, monitor: MonitorRow) -> NamedFlowsheet:
        """Return a monitor's flowsheet, in the version with which the monitor was defined."""
        return NamedFlowsheet(name=monitor.flowsheet, version=monitor.version, flowsheet=self.by_digest(monitor.digest))

    def by_digest(self, digest: str) -> Flowsheet:
        """Return the flowsheet whose document the store holds under a digest."""

        def read_document() -> Any:
            with self._store.connect() as connection:
                return orjson.loads(load_document(connection, digest))

        return self._get_or_build(f"stored {digest}", read_document)

    def from_document(self, document: Any) -> Flowsheet:
        """Return the flowsheet for a document that a caller sent.

        Parameters
        ----------
        document : Any
            The parsed JSON or YAML, which has not been checked.

        Returns
        -------
        Flowsheet
            The checked flowsheet. It is shared, and must not be changed.

        Raises
        ------
        InputError
            If the document is wrong.
        HTTPException
            If it is over a limit.
        """

        def document_within_limits() -> Any:
            check_flowsheet_size(document, self._settings)
            return document

        try:
            # Pickle can write any value that the parsers make, which JSON cannot. Nothing is ever unpickled.
            digest = hashlib.sha256(pickle.dumps(document)).hexdigest()
            return self._get_or_build(f"sent {digest}", document_within_limits)
        except RecursionError:
            raise InputError("flowsheet: it is nested too deeply. Check its brackets.") from None

    def _not_found(self, given: str, name: str, version: int | None) -> NotFound:
        """Return the error for a flowsheet that does not exist, with a hint at what was meant."""
        newest_versions = {entry.name: entry.version for entry in flowsheets.list_newest(self._store)}
        if name in newest_versions:
            return NotFound(f"flowsheet: '{name}' has no version {version}. Its newest is {newest_versions[name]}.")
        known = [*newest_versions, *BUILT_IN]
        hint = did_you_mean(name, known)
        if not hint:
            hint = f" Send the document itself, or name one of {listing(known, MAX_NAMES_IN_HINT)}."
        return NotFound(f"flowsheet: there is none named '{as_label(given)}'.{hint}")

    def _get_or_build(self, key: str, get_document: Callable[[], Any]) -> Flowsheet:
        """Return the cached flowsheet, or else build it from its document and cache it."""
        with self._lock:
            if key in self._cached:
                self._cached.move_to_end(key)
                return self._cached[key]

        # This is done without the lock, so that a large flowsheet holds up no other request.
        flowsheet = Flowsheet.from_document(get_document())
        with self._lock:
            self._cached[key] = flowsheet
            while self._is_overfull():
                self._cached.popitem(last=False)
        return flowsheet

    def _is_overfull(self) -> bool:
        """Return whether a flowsheet must be dropped. The last one stays, however large it is."""
        if len(self._cached) > _MAX_FLOWSHEETS:
            return True
        if len(self._cached) <= 1:
            return False
        return sum(len(plant_of(flowsheet).quantities) for flowsheet in self._cached.values()) > _MAX_VARIABLES
