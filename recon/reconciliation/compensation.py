"""Corrects the biases that persist over a batch, so that their sensors keep counting."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..records import SensorStatus, Status
from ..results.contents import contents_of
from ..results.many import Results
from .inputs import SpanArrays


def compensated(first: Results, spans: SpanArrays, reconcile: Callable[[SpanArrays], Results]) -> Results:
    """Reconciles again with each clear, regular bias taken off its readings. The suspects stay those of `first`."""
    before = contents_of(first)
    records, catalogue = before.records, before.names
    values, sigma, corrected = spans.values.copy(), spans.sigma.copy(), np.zeros(records.measured.shape, bool)
    for finding in before.findings:
        course = finding.course
        if (
            course
            and course.fits
            and not finding.equivalent_to
            and finding.name not in catalogue.soft + catalogue.leaks
        ):
            cells = course.spans, catalogue.sensors.index(finding.name)
            corrected[cells] = np.isfinite(course.true + records.reading_sigma[cells])
            values[cells] -= np.where(corrected[cells], course.bias, 0.0)
            sigma[cells] = np.where(
                corrected[cells], np.hypot(records.reading_sigma[cells], course.sigma), sigma[cells]
            )
    if not corrected.any():
        return first
    second = reconcile(replace(spans, values=values, sigma=sigma))
    after = contents_of(second)
    again = after.records
    again.correction = np.where(corrected, again.correction + records.measured - again.measured, again.correction)
    again.measured = records.measured
    again.sensor_status[corrected & (again.sensor_status == SensorStatus.ok)] = SensorStatus.compensated
    again.status[corrected.any(axis=1) & (again.status == Status.consistent)] = Status.corrected
    known = {suspect.name for suspect in before.suspects}
    after.suspects = before.suspects + [suspect for suspect in after.suspects if suspect.name not in known]
    after.findings = before.findings + [finding for finding in after.findings if finding.name not in known]
    return second
