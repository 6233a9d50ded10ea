"""Initial values for plants whose variables define each other, as temperature and pressure define an enthalpy.

A neighbour's enthalpy, or the mean of all duties, would be a poor start. So a variable that has no reading, no fixed
value and no guess gets its typical value in these steps:

1. Pressures and temperatures are carried along each circuit of streams, and compositions through each splitter.
2. What is still unknown is borrowed, as in `from_readings`.
3. Each equation that *defines* a variable is solved for it.

If the defined variable is known, its equation may instead *seed* another one. A measured saturation temperature gives
the pressure in that way. Seeded values count as known, and the three steps are then taken again.

`from_readings` makes the initial values from these typical ones. If the streams have fractions, `balancing` then
closes the material balances roughly.
"""

from hashlib import blake2b
from itertools import product

import numpy as np
from scipy import sparse

from ...arrays import Flags, Floats
from ...model.plant import Plant
from ..problem import CompiledProblem, SpanData
from .assignments import AssignedEquations, Assignment
from .balancing import MIN_MAGNITUDE, Balancer
from .from_readings import Initialiser, InitialValues

# How many units a temperature, a pressure or a composition is carried through. Each costs a pass over the plant.
_MAX_UNITS_CARRIED = 12

# The cache of balanced values is emptied when it holds more numbers than this, which is 8 MB.
_CACHE_SIZE = 1_000_000
# A larger batch would soon push all else out of the cache, so it does not use it.
_LARGEST_CACHED_BATCH = _CACHE_SIZE // 4
# With keys of this many bytes, two different spans never share one in practice.
_KEY_BYTES = 16


class DefinitionInitialiser(Initialiser):
    """Makes initial values by the steps in the module's docstring.

    Parameters
    ----------
    problem : CompiledProblem
        The plant's compiled equations and sensors.
    plant : Plant
        Says what kind each variable is, and how the streams are connected.
    """

    def __init__(self, problem: CompiledProblem, plant: Plant) -> None:
        super().__init__(problem)
        column_of = {name: column for column, name in enumerate(problem.names)}
        definitions = []
        seeds = []
        for row, equation in enumerate(problem.equations):
            if equation.defines:
                definitions.append(Assignment(row, column_of[equation.defines]))
            if equation.seeds:
                seeds.append(Assignment(row, column_of[equation.seeds]))
        self._definitions = AssignedEquations(problem, definitions)
        self._seeds = AssignedEquations(problem, seeds)
        defined_by_row = dict(definitions)
        self._seed_sources = np.array([defined_by_row[row] for row in self._seeds.rows.tolist()], np.int64)

        self._links = _link_matrix(_circuit_links(plant, column_of) + _splitter_links(plant, column_of), problem.size)
        self._balancer = Balancer(problem, plant, definitions)
        self._balanced_by_key: dict[bytes, Floats] = {}

        # A real gas's equation of state is as easily undefined by its composition as by its temperature.
        self.kept_on_restart = self._balancer.is_state.copy()
        for column in self._balancer.fractions.tolist():
            stream = plant.quantities[problem.names[column]].stream
            self.kept_on_restart[column] = f"{stream}.compressibility" in column_of

    def initial_values(self, data: SpanData) -> InitialValues:
        """Make each span's initial values, with the material balances roughly closed.

        Parameters
        ----------
        data : SpanData
            The spans.

        Returns
        -------
        InitialValues
            Fresh arrays, which the caller may change.
        """
        x, typical = super().initial_values(data)
        # A plant with no reading and no set flow could only be balanced by moving its flows to wherever they fall,
        # which is often zero.
        has_set_flow = (self._problem.is_flow & ~data.free & (x != 0)).any(axis=1)
        can_balance = data.present.any(axis=1) | has_set_flow
        if len(self._balancer.fractions) and can_balance.any():
            x[can_balance] = self._balance_with_cache(data[can_balance], x[can_balance], typical[can_balance])
            typical = np.where(np.abs(x) > MIN_MAGNITUDE * typical, np.abs(x), typical)
        return InitialValues(x, typical)

    def fill_with_typical(self, known: Floats) -> Floats:
        """Replace each NaN and each zero by a typical value that agrees with the definitions.

        Parameters
        ----------
        known : ndarray of shape (spans, variables)
            The values that are known, and NaN elsewhere.

        Returns
        -------
        ndarray of shape (spans, variables)
            A filled copy. The spans' bounds play no part.
        """
        values = np.where(np.isnan(known), self._problem.guess, known)
        unknown = np.isnan(values) | (values == 0)
        can_seed = unknown[:, self._seeds.columns] & ~unknown[:, self._seed_sources]
        if can_seed.any():
            seeded = self._seeds.solve(self._fill_unknown(values, unknown), can_seed)
            spans, seeds = np.nonzero(can_seed)
            columns = self._seeds.columns[seeds]
            values[spans, columns] = seeded[spans, columns]
            unknown[spans, columns] = False
        return self._fill_unknown(values, unknown)

    def _fill_unknown(self, values: Floats, unknown: Flags) -> Floats:
        """Take the three steps in the module's docstring."""
        carried = self._carry_along_links(np.where(unknown, np.nan, values))
        borrowed = super().fill_with_typical(carried)
        return self._definitions.solve(borrowed, unknown[:, self._definitions.columns])

    def _carry_along_links(self, known: Floats) -> Floats:
        """Replace each NaN by the mean of the linked values, moving outwards from the known ones."""
        if not self._links.nnz:
            return known
        values = known.T
        for _ in range(_MAX_UNITS_CARRIED):
            has_value = ~np.isnan(values)
            count = self._links @ has_value
            is_reached = ~has_value & (count > 0)
            if not is_reached.any():
                break
            total = self._links @ np.where(has_value, values, 0.0)
            values = np.where(is_reached, total / np.maximum(count, 1), values)
        return values.T

    def _balance_with_cache(self, data: SpanData, x: Floats, typical: Floats) -> Floats:
        """Balance each span only once, since the search for its faults asks for the same initial values many times."""
        if x.size > _LARGEST_CACHED_BATCH:
            return self._balancer.balance(data, x, typical, self.unmeasured(data))
        spans = np.hstack([data.readings, data.sigma, data.lower, data.upper, data.rows])
        keys = [blake2b(span.tobytes(), digest_size=_KEY_BYTES).digest() for span in spans]
        if len(self._balanced_by_key) * x.shape[1] > _CACHE_SIZE:
            self._balanced_by_key = {}
        cache = self._balanced_by_key  # stays whole even if another thread starts an empty one

        missing = np.flatnonzero([key not in cache for key in keys])
        if len(missing):
            missing_data = data[missing]
            balanced = self._balancer.balance(missing_data, x[missing], typical[missing], self.unmeasured(missing_data))
            for span, values in zip(missing, balanced, strict=True):
                cache[keys[span]] = values
        return np.array([cache[key] for key in keys])


def _circuit_links(plant: Plant, column_of: dict[str, int]) -> list[tuple[int, int]]:
    """Pair the columns of each circuit's inlets and outlets that have like values.

    The streams of one circuit are near in pressure, and in temperature too if they are of one phase.
    """
    links = []
    for inlets, outlets in plant.circuits:
        for part, inlet, outlet in product(("pressure", "temperature"), inlets, outlets):
            first = f"{inlet}.{part}"
            second = f"{outlet}.{part}"
            if first not in column_of or second not in column_of:
                continue
            if part == "pressure" or plant.quantities[first].family == plant.quantities[second].family:
                links.append((column_of[first], column_of[second]))
    return links


def _splitter_links(plant: Plant, column_of: dict[str, int]) -> list[tuple[int, int]]:
    """Pair the column of each fraction in a splitter's inlet with those of that fraction in its outlets."""
    links = []
    for unit in plant.document.units.values():
        if unit.kind != "splitter":
            continue
        for outlet, component in product(unit.outlets, plant.document.components):
            first = f"{unit.inlets[0]}.fraction[{component}]"
            second = f"{outlet}.fraction[{component}]"
            links.append((column_of[first], column_of[second]))
    return links


def _link_matrix(links: list[tuple[int, int]], size: int) -> sparse.csr_array:
    """Return the symmetric matrix that counts the links between each two variables."""
    first, second = np.array(links, np.int64).reshape(-1, 2).T
    one_way = sparse.csr_array((np.ones(len(links)), (first, second)), shape=(size, size))
    return one_way + one_way.T
