"""The values of one reconciled span, as far as the drawing and its details show them."""

from pydantic import BaseModel, ConfigDict

from ..results.reply import Fault, SensorResult, VariableResult


class DrawnSpan(BaseModel):
    """The fields of a `SpanResult` that are drawn, and the faults in it that only many spans together show.

    Make one with `DrawnSpan.model_validate`, from a `SpanResult` or from the same data as a dict. The other fields of
    a result are skipped, so that they cost no time and cannot stop a drawing.
    """

    model_config = ConfigDict(from_attributes=True)

    status: str  # consistent, corrected, inconsistent, unchecked or failed
    message: str | None  # why it failed
    objective: float | None  # the statistic of the global test
    chi2_limit: float | None  # the limit of the global test
    variables: dict[str, VariableResult]  # by name; empty if it failed
    sensors: dict[str, SensorResult]  # by tag; empty if it failed
    gross_errors: list[Fault]  # the faults that the values allow for
    undecided: list[Fault]  # the faults that were detected, but that the values do not allow for
    pooled: list[str] = []  # the sensors and leaking units that only the spans together flag

    def fault_groups(self) -> list[list[str]]:
        """Return the name of each fault that this span flags, followed by the names of its equivalent faults."""
        faults = [*self.gross_errors, *self.undecided]
        return [[fault.name, *fault.equivalent_to] for fault in faults]

    def suspect_names(self) -> set[str]:
        """Return the tags of the sensors, and the names of the units, that are drawn as suspects."""
        names = set(self.pooled)
        for group in self.fault_groups():
            names.update(group)
        return names
