"""Gas mixtures, ideal or by Peng and Robinson (1976).

All is in SI and per mole. T is the temperature, p the pressure, and x_i are the mole fractions.

The ideal gas has the enthalpy and entropy

    h = sum_i x_i ∫ cp_i dT
    s = sum_i x_i ∫ cp_i/T dT - R ln(p/p0)

where the integrals start at 25 °C, and p0 is one atmosphere.

A real gas departs from that. With the critical point Tc_i, pc_i and the acentric factor w_i of each substance, and
the interaction parameters k_ij,

    sqrt(a_i) = R Tc_i sqrt(Omega_a/pc_i) (1 + kappa_i (1 - sqrt(T/Tc_i)))
    kappa_i   = 0.37464 + 1.54226 w_i - 0.26992 w_i²
    b_i       = Omega_b R Tc_i / pc_i

    a = sum_ij x_i x_j sqrt(a_i a_j) (1 - k_ij)        A = a p / (R T)²
    b = sum_i x_i b_i                                  B = b p / (R T)

The compressibility Z is a root of the cubic

    Z³ + (B - 1) Z² + (A - 3 B² - 2 B) Z + B³ + B² - A B = 0

In a flowsheet Z is a variable and the cubic is one of the equations, so no root has to be picked here. Then

    L = ln((Z + (1 + √2) B) / (Z + (1 - √2) B)) / (2 √2)

    h - h_ideal = R T (Z - 1) + (T da/dT - a) L / b
    s - s_ideal = R ln(Z - B) + da/dT L / b
    ln phi_i    = B_i/B (Z - 1) - ln(Z - B) - (2 sum_j x_j A_ij - A B_i/B) L / B

The fugacity coefficients phi_i serve only to warn of a state past its dew point; see `PengRobinson.condenses`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .smooth import log, polynomial_integral
from .substances import GAS_CONSTANT as R

_REFERENCE_TEMPERATURE = 298.15  # K
_REFERENCE_PRESSURE = 101325.0  # Pa

# These two give the cubic a triple root at the critical point.
_OMEGA_A = 0.4572355289213822
_OMEGA_B = 0.07779607390388846
# The molar volume at that point, in units of b: the critical compressibility, 0.3074, over Omega_b.
_CRITICAL_VOLUME_PER_COVOLUME = 3.95
_ROOT_2 = 2**0.5

# In Wilson's estimate of the ratio of vapour to liquid fractions: K_i = pc_i/p exp(5.373 (1 + w_i) (1 - Tc_i/T)).
_WILSON_SLOPE = 5.373
# The steps of the stability test. All states take the same number, so that they are tested as one array.
_SUBSTITUTIONS = 40
# A trial liquid that converges to the gas itself sums to 1, which rounding must not turn into condensation.
_STABILITY_TOLERANCE = 1e-6
# Keeps the logarithm finite for a substance that is absent.
_SMALLEST_FRACTION = 1e-30


@dataclass(frozen=True)
class IdealGas:
    """A mixture of ideal gases. Its methods take numbers, arrays and Pyomo expressions alike."""

    heat_capacities: list[list[float]]  # of each substance in J/(mol K): a polynomial in K, constant term first

    def enthalpy(self, temperature: Any, fractions: Sequence[Any]) -> Any:
        """Return the enthalpy in J/mol, from the temperature in K and the mole fractions. It is zero at 25 °C."""
        return sum(
            fraction * polynomial_integral(heat_capacity, _REFERENCE_TEMPERATURE, temperature)
            for fraction, heat_capacity in zip(fractions, self.heat_capacities, strict=True)
        )

    def entropy(self, temperature: Any, pressure: Any, fractions: Sequence[Any]) -> Any:
        """Return the entropy without that of mixing, which a change of pressure leaves alone.

        Parameters
        ----------
        temperature, pressure : float, ndarray or Pyomo expression
            In K and Pa.
        fractions : sequence
            The mole fraction of each substance.

        Returns
        -------
        float, ndarray or Pyomo expression
            In J/(mol K).
        """
        log_temperature_ratio = log(temperature / _REFERENCE_TEMPERATURE)
        terms = []
        for fraction, (constant, *higher_terms) in zip(fractions, self.heat_capacities, strict=True):
            # Over T, the constant term of cp integrates to a logarithm, and the others are a polynomial again.
            of_higher_terms = polynomial_integral(higher_terms, _REFERENCE_TEMPERATURE, temperature)
            terms.append(fraction * (constant * log_temperature_ratio + of_higher_terms))
        return sum(terms) - R * log(pressure / _REFERENCE_PRESSURE)


class Departure(NamedTuple):
    """How a real gas differs from the ideal gas, at a given compressibility."""

    cubic_residual: Any  # zero if the compressibility is right
    enthalpy: Any  # J/mol
    entropy: Any  # J/(mol K)


class _PureParameters(NamedTuple):
    """The parameters of the pure substances at a temperature, with an entry for each substance."""

    root_a: list[Any]  # sqrt(a_i)
    root_a_slope: list[Any]  # its derivative by temperature
    b: list[float]


class _Cubic(NamedTuple):
    """The coefficients of Z³ + quadratic Z² + linear Z + constant."""

    quadratic: Any
    linear: Any
    constant: Any


@dataclass(frozen=True)
class PengRobinson:
    """The Peng-Robinson equation of state of a mixture. The lists have an entry for each substance."""

    critical_temperatures: list[float]  # K
    critical_pressures: list[float]  # Pa
    acentric_factors: list[float]
    interactions: dict[tuple[int, int], float]  # k_ij by (i, j), each pair once; those left out are 0

    def departure(self, temperature: Any, pressure: Any, fractions: Sequence[Any], z: Any) -> Departure:
        """Work out how the gas differs from the ideal gas.

        Parameters
        ----------
        temperature, pressure : float, ndarray or Pyomo expression
            In K and Pa.
        fractions : sequence
            The mole fraction of each substance.
        z : float, ndarray or Pyomo expression
            The compressibility.

        Returns
        -------
        Departure
            The cubic's residual at `z`, and the enthalpy and entropy less those of the ideal gas.
        """
        pure = self._pure_parameters(temperature)
        roots = _weighted(fractions, pure.root_a)
        slopes = _weighted(fractions, pure.root_a_slope)

        # Without interactions the double sum for `a` is a square, which keeps the expression short.
        root_sum = sum(roots)
        a_interactions = []
        slope_interactions = []
        for (i, j), k in self.interactions.items():
            a_interactions.append(2 * k * roots[i] * roots[j])
            slope_of_product = slopes[i] * roots[j] + roots[i] * slopes[j]
            slope_interactions.append(2 * k * slope_of_product)
        a = root_sum * root_sum - sum(a_interactions)
        a_slope = 2 * root_sum * sum(slopes) - sum(slope_interactions)
        b = sum(_weighted(fractions, pure.b))

        big_a = a * pressure / (R * temperature) ** 2
        big_b = b * pressure / (R * temperature)
        cubic = _cubic_coefficients(big_a, big_b)
        log_term_per_b = _log_term(z, big_b) / b
        return Departure(
            cubic_residual=((z + cubic.quadratic) * z + cubic.linear) * z + cubic.constant,
            enthalpy=R * temperature * (z - 1) + (temperature * a_slope - a) * log_term_per_b,
            entropy=R * log(z - big_b) + a_slope * log_term_per_b,
        )

    def condenses(self, temperature: Floats, pressure: Floats, fractions: Floats, z: Floats) -> Flags:
        """Find the states in which a liquid would form, by Michelsen's tangent plane test.

        The amounts W_i of a trial liquid start from Wilson's estimate, and are improved by successive substitution:

            ln W_i = ln x_i + ln phi_i(x) - ln phi_i(W / sum W)

        The gas is unstable if they end with a sum above 1.

        Parameters
        ----------
        temperature, pressure : ndarray of shape (states,)
            In K and Pa.
        fractions : ndarray of shape (states, substances)
            Mole fractions.
        z : ndarray of shape (states,)
            The compressibility that each state was solved with.

        Returns
        -------
        ndarray of bool, shape (states,)
            True where the gas is unstable, or is all liquid.
        """
        mixture = self._dimensionless_parameters(temperature, pressure)
        x = np.maximum(fractions, _SMALLEST_FRACTION)
        x /= x.sum(axis=1, keepdims=True)
        tangent_plane = np.log(x) + mixture.log_fugacity_coefficients(x, z)

        amounts = x / self._wilson_ratios(temperature, pressure)
        for _ in range(_SUBSTITUTIONS):
            liquid_fractions = np.nan_to_num(amounts / amounts.sum(axis=1, keepdims=True), nan=1.0)
            amounts = np.exp(tangent_plane - mixture.log_fugacity_coefficients(liquid_fractions))
        unstable = amounts.sum(axis=1) > 1 + _STABILITY_TOLERANCE

        # Denser than the critical point and colder than it: the only root is a liquid's.
        dense = z < _CRITICAL_VOLUME_PER_COVOLUME * (x * mixture.big_b).sum(axis=1)
        cold = temperature < x @ np.array(self.critical_temperatures)
        condenses: Flags = unstable | (dense & cold)
        return condenses

    def _pure_parameters(self, temperature: Any) -> _PureParameters:
        """Work out sqrt(a_i), its slope and b_i. The first is a straight line in the root of the temperature."""
        pure = _PureParameters(root_a=[], root_a_slope=[], b=[])
        root_temperature = temperature**0.5
        constants = zip(self.critical_temperatures, self.critical_pressures, self.acentric_factors, strict=True)
        for critical_temperature, critical_pressure, omega in constants:
            kappa = 0.37464 + 1.54226 * omega - 0.26992 * omega**2
            critical_root_a = R * critical_temperature * (_OMEGA_A / critical_pressure) ** 0.5
            decline = critical_root_a * kappa / critical_temperature**0.5
            pure.root_a.append(critical_root_a * (1 + kappa) - decline * root_temperature)
            pure.root_a_slope.append(-decline / 2 / root_temperature)
            pure.b.append(_OMEGA_B * R * critical_temperature / critical_pressure)
        return pure

    def _dimensionless_parameters(self, temperature: Floats, pressure: Floats) -> "_DimensionlessParameters":
        """Work out sqrt(A_i) and B_i in each state."""
        pure = self._pure_parameters(temperature)
        thermal_energy = R * temperature[:, None]
        pair_weights = np.ones((len(pure.b), len(pure.b)))
        for (i, j), k in self.interactions.items():
            pair_weights[i, j] = 1 - k
            pair_weights[j, i] = 1 - k
        return _DimensionlessParameters(
            root_big_a=np.column_stack(pure.root_a) * np.sqrt(pressure[:, None]) / thermal_energy,
            big_b=np.array(pure.b) * pressure[:, None] / thermal_energy,
            pair_weights=pair_weights,
        )

    def _wilson_ratios(self, temperature: Floats, pressure: Floats) -> Floats:
        """Estimate each substance's fraction in the vapour over that in the liquid: (states, substances)."""
        slopes = _WILSON_SLOPE * (1 + np.array(self.acentric_factors))
        exponents = slopes * (1 - np.array(self.critical_temperatures) / temperature[:, None])
        ratios: Floats = np.exp(exponents) * self.critical_pressures / pressure[:, None]
        return ratios


class _DimensionlessParameters(NamedTuple):
    """The parameters of the pure substances in many states, from which those of any mixture follow."""

    root_big_a: Floats  # sqrt(A_i), (states, substances)
    big_b: Floats  # B_i, (states, substances)
    pair_weights: Floats  # 1 - k_ij, (substances, substances)

    def log_fugacity_coefficients(self, x: Floats, z: Floats | None = None) -> Floats:
        """Return ln phi_i at the mole fractions `x`, both (states, substances). Without `z`, it is the liquid's."""
        a_by_substance = self.root_big_a * ((x * self.root_big_a) @ self.pair_weights)  # sum_j x_j A_ij
        big_a = (x * a_by_substance).sum(axis=1, keepdims=True)
        big_b = (x * self.big_b).sum(axis=1, keepdims=True)
        if z is None:
            z = _smallest_root(big_a[:, 0], big_b[:, 0])
        z = z[:, None]
        repulsion = self.big_b / big_b * (z - 1) - np.log(z - big_b)
        weight = (2 * a_by_substance - big_a * self.big_b / big_b) / big_b
        logarithms: Floats = repulsion - weight * _log_term(z, big_b)
        return logarithms


def _weighted(fractions: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    """Multiply each substance's value by its fraction."""
    return [fraction * value for fraction, value in zip(fractions, values, strict=True)]


def _cubic_coefficients(big_a: Any, big_b: Any) -> _Cubic:
    return _Cubic(
        quadratic=big_b - 1,
        linear=big_a - 3 * big_b**2 - 2 * big_b,
        constant=big_b**3 + big_b**2 - big_a * big_b,
    )


def _log_term(z: Any, big_b: Any) -> Any:
    """Return L of the module's formulas."""
    numerator = z + (1 + _ROOT_2) * big_b
    denominator = z + (1 - _ROOT_2) * big_b
    return log(numerator / denominator) / (2 * _ROOT_2)


def _smallest_root(big_a: Floats, big_b: Floats) -> Floats:
    """Return each state's smallest real root above B, from the eigenvalues of the cubic's companion matrix."""
    companion = np.zeros((len(big_a), 3, 3))
    companion[:, 0] = -np.column_stack(_cubic_coefficients(big_a, big_b))
    companion[:, 1, 0] = 1.0
    companion[:, 2, 1] = 1.0
    roots = np.linalg.eigvals(np.nan_to_num(companion, posinf=0.0, neginf=0.0))
    physical = (roots.imag == 0) & (roots.real > big_b[:, None])
    smallest: Floats = np.where(physical, roots.real, np.inf).min(axis=1)
    return smallest
