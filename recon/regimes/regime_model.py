"""One regime as a normal distribution, by factor analysis.

Its covariance is `diag(scatter²) + Fᵀ F`, where the few rows of F are the `factors` along which the variables move
together. With g a point's gap from the centre and G = F, both divided by `scatter` and cut down to the variables that
the point has, Woodbury's identity gives the squared Mahalanobis distance from a small system:

    a = (I + G Gᵀ)⁻¹ G g        distance² = |g - Gᵀ a|² + |a|²

The regime's edge is where that distance, per known variable, reaches `limit`.
"""

from typing import NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.special import chdtri

from ..arrays import Floats
from ..model.document import Name, Number, Positive
from ..schema import Schema

_FALSE_ALARM_RATE = 1e-4  # of new spans outside the edge, were the regime normal
# More factors, or fewer points for each, would fit the sample's own noise.
_MAX_FACTORS = 6
_POINTS_PER_FACTOR = 5
_FOLDS = 5  # of cross-validation
_OUTLIER_MEDIANS = 10  # a held-out distance beyond this many medians must not widen the edge
# These keep Box's approximation defined when all points coincide.
_MIN_DISTANCE = 1e-9
_MIN_VARIANCE = 1e-30


class RegimeMisfit(NamedTuple):
    """How badly points fit a regime, over the values that each has. Both have the shape (points,)."""

    distance: Floats  # the squared Mahalanobis distance, per known variable
    deviance: Floats  # minus twice the log likelihood, up to a constant that all regimes share


class RegimeModel(Schema):
    """One regime as a normal cloud: a few shared `factors`, and each variable's own scatter around them."""

    name: Name
    declared: str = ""
    centre: list[Number]
    scatter: list[Positive]
    factors: list[list[Number]] = Field(default_factory=list)
    limit: Positive = Field(description="The edge: the squared Mahalanobis distance, per known variable.")

    @classmethod
    def fit(cls, declared: str, points: Floats, least_scatter: Floats) -> Self:
        """Fit a regime and its edge. The caller gives it its name.

        Parameters
        ----------
        declared : str
            The declared regime that it lies in.
        points : ndarray of shape (points, variables)
            Its spans, without NaN.
        least_scatter : ndarray of shape (variables,)
            What each variable is taken to scatter by at least.

        Returns
        -------
        RegimeModel
            Its edge is that of a chi-square distribution, or wider if held-out points ask for it.
        """
        model = cls._fit_distribution(declared, points, least_scatter)
        width = points.shape[1]
        model.limit = float(chdtri(width, _FALSE_ALARM_RATE) / width)
        if len(points) > 2:
            model.limit = max(model.limit, cls._cross_validated_limit(points, least_scatter))
        return model

    @classmethod
    def _cross_validated_limit(cls, points: Floats, least_scatter: Floats) -> float:
        """Find the edge from held-out points, since new spans lie further out than those that were fitted."""
        fold_of_point = np.arange(len(points)) % _FOLDS
        by_fold = []
        for fold in range(min(_FOLDS, len(points))):
            model = cls._fit_distribution("", points[fold_of_point != fold], least_scatter)
            by_fold.append(model.misfit(points[fold_of_point == fold]).distance)
        distances = np.concatenate(by_fold)
        distances = distances[distances <= _OUTLIER_MEDIANS * np.median(distances)] + _MIN_DISTANCE
        # Box's approximation: a scaled chi-square distribution with the same mean and variance.
        freedom = min(points.shape[1], 2 * distances.mean() ** 2 / (distances.var() + _MIN_VARIANCE))
        return float(distances.mean() * chdtri(freedom, _FALSE_ALARM_RATE) / freedom)

    @classmethod
    def _fit_distribution(cls, declared: str, points: Floats, least_scatter: Floats) -> Self:
        """Take as factors the principal components that explain more than one variable does (Kaiser's rule)."""
        count = len(points)
        freedom = max(count - 1, 1)
        centre = points.mean(axis=0)
        scale = np.sqrt(points.var(axis=0) * count / freedom + least_scatter**2)
        standard = (points - centre) / scale / np.sqrt(freedom)
        _, singular_values, axes = np.linalg.svd(standard, full_matrices=False)
        factor_count = min(_MAX_FACTORS, count // _POINTS_PER_FACTOR, int((singular_values > 1).sum()))
        factors = axes[:factor_count] * singular_values[:factor_count, None]
        unexplained_share = np.maximum(1 - (factors**2).sum(axis=0), 1 / count)
        return cls.model_construct(
            name="",
            declared=declared,
            centre=centre.tolist(),
            scatter=(scale * np.sqrt(unexplained_share)).tolist(),
            factors=(factors * scale).tolist(),
            limit=1.0,
        )

    def misfit(self, points: Floats) -> RegimeMisfit:
        """Measure points of shape (points, variables) against this regime. NaN stands for a missing value."""
        scatter = np.array(self.scatter)
        known = ~np.isnan(points)
        gaps = np.where(known, (points - self.centre) / scatter, 0.0)
        factors = np.reshape(self.factors, (-1, len(scatter))) / scatter
        capacitance = np.eye(len(factors)) + np.einsum("sv,fv,gv->sfg", known, factors, factors)
        scores = np.linalg.solve(capacitance, (gaps @ factors.T)[..., None])[..., 0]  # (points, factors)
        residuals = gaps - known * (scores @ factors)
        squared_distance = (residuals**2).sum(axis=1) + (scores**2).sum(axis=1)
        log_determinant = np.linalg.slogdet(capacitance).logabsdet + 2 * known @ np.log(scatter)
        return RegimeMisfit(
            distance=squared_distance / np.maximum(known.sum(axis=1), 1),
            deviance=squared_distance + log_determinant,
        )
