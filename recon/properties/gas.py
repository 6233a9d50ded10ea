"""Gas mixtures, ideal or by Peng and Robinson (1976). In SI, per mole; enthalpy is zero for the ideal gas at 25 °C."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from .smooth import apply, integral
from .substances import GAS_CONSTANT as R

_REFERENCE_TEMPERATURE, _REFERENCE_PRESSURE = 298.15, 101325.0
_OMEGA_A, _OMEGA_B, _ROOT_2 = 0.4572355289213822, 0.07779607390388846, 2**0.5
_SUBSTITUTIONS = 40


@dataclass(frozen=True)
class IdealGas:
    heat_capacities: list[list[float]]

    def enthalpy(self, temperature: Any, fractions: Sequence[Any]) -> Any:
        return sum(
            x * integral(cp, _REFERENCE_TEMPERATURE, temperature)
            for x, cp in zip(fractions, self.heat_capacities, strict=True)
        )

    def entropy(self, temperature: Any, pressure: Any, fractions: Sequence[Any]) -> Any:
        """Without that of mixing, which a change of pressure leaves alone."""
        warmer = apply("log", temperature / _REFERENCE_TEMPERATURE)
        return sum(
            x * (cp[0] * warmer + integral(cp[1:], _REFERENCE_TEMPERATURE, temperature))
            for x, cp in zip(fractions, self.heat_capacities, strict=True)
        ) - R * apply("log", pressure / _REFERENCE_PRESSURE)


@dataclass(frozen=True)
class PengRobinson:
    critical_temperatures: list[float]
    critical_pressures: list[float]
    acentric_factors: list[float]
    interactions: dict[tuple[int, int], float]  # each pair once

    def departure(self, temperature: Any, pressure: Any, fractions: Sequence[Any], z: Any) -> tuple[Any, Any, Any]:
        """The cubic's residual at the compressibility `z`, then enthalpy and entropy less the ideal gas's."""
        roots, slopes, volumes = self._pure(temperature)
        shares = [x * root for x, root in zip(fractions, roots, strict=True)]
        changes = [x * slope for x, slope in zip(fractions, slopes, strict=True)]
        total, pairs = sum(shares), self.interactions.items()
        a = total * total - sum(2 * k * shares[i] * shares[j] for (i, j), k in pairs)
        a_slope = 2 * total * sum(changes)
        a_slope -= sum(2 * k * (changes[i] * shares[j] + shares[i] * changes[j]) for (i, j), k in pairs)
        b = sum(x * volume for x, volume in zip(fractions, volumes, strict=True))
        big_a, big_b = a * pressure / (R * temperature) ** 2, b * pressure / (R * temperature)
        second, first, constant = _cubic(big_a, big_b)
        attraction = _attraction(z, big_b) / b
        return (
            ((z + second) * z + first) * z + constant,
            R * temperature * (z - 1) + (temperature * a_slope - a) * attraction,
            R * apply("log", z - big_b) + a_slope * attraction,
        )

    def condenses(self, temperature: Floats, pressure: Floats, fractions: Floats, z: Floats) -> Flags:
        """Whether a liquid would form in each state (a row of `fractions`), by Michelsen's tangent plane."""
        t, p = temperature[:, None], pressure[:, None]
        roots, _, volumes = self._pure(temperature)
        root, b = np.column_stack(roots) * np.sqrt(p) / (R * t), np.array(volumes) * p / (R * t)
        attracts = np.ones((len(volumes),) * 2)
        for (i, j), k in self.interactions.items():
            attracts[i, j] = attracts[j, i] = 1 - k

        def log_fugacities(x: Floats, given: Floats | None = None) -> tuple[Floats, Floats]:
            pull = root * ((x * root) @ attracts)
            big_a, big_b = (x * pull).sum(axis=1, keepdims=True), (x * b).sum(axis=1, keepdims=True)
            own = _smallest_root(big_a[:, 0], big_b[:, 0]) if given is None else given
            c = own[:, None]
            weight = (2 * pull - big_a * b / big_b) / big_b
            return b / big_b * (c - 1) - np.log(c - big_b) - weight * _attraction(c, big_b), own

        x = np.maximum(fractions, 1e-30)
        x /= x.sum(axis=1, keepdims=True)
        plane = np.log(x) + log_fugacities(x, z)[0]
        critical = np.array(self.critical_temperatures)
        wilson = (
            np.exp(5.373 * (1 + np.array(self.acentric_factors)) * (1 - critical / t)) * self.critical_pressures / p
        )
        trial = x / wilson
        for _ in range(_SUBSTITUTIONS):
            trial = np.exp(plane - log_fugacities(np.nan_to_num(trial / trial.sum(axis=1, keepdims=True), nan=1.0))[0])
        # Denser than the critical point and colder than it: the only root is a liquid's.
        liquid = (z < 3.95 * (x * b).sum(axis=1)) & (temperature < x @ critical)
        unstable: Flags = (trial.sum(axis=1) > 1 + 1e-6) | liquid
        return unstable

    def _pure(self, temperature: Any) -> tuple[list[Any], list[Any], list[float]]:
        """Each substance's root of a, the slope of that in temperature, and b."""
        roots, slopes, volumes, warmth = [], [], [], temperature**0.5
        for tc, pc, omega in zip(
            self.critical_temperatures, self.critical_pressures, self.acentric_factors, strict=True
        ):
            kappa, at_critical = 0.37464 + 1.54226 * omega - 0.26992 * omega**2, R * tc * (_OMEGA_A / pc) ** 0.5
            fall = at_critical * kappa / tc**0.5
            roots.append(at_critical * (1 + kappa) - fall * warmth)
            slopes.append(-fall / 2 / warmth)
            volumes.append(_OMEGA_B * R * tc / pc)
        return roots, slopes, volumes


def _cubic(a: Any, b: Any) -> tuple[Any, Any, Any]:
    return b - 1, a - 3 * b**2 - 2 * b, b**3 + b**2 - a * b


def _attraction(z: Any, b: Any) -> Any:
    return apply("log", (z + (1 + _ROOT_2) * b) / (z + (1 - _ROOT_2) * b)) / (2 * _ROOT_2)


def _smallest_root(a: Floats, b: Floats) -> Floats:
    companion = np.zeros((len(a), 3, 3))
    companion[:, 0], companion[:, 1, 0], companion[:, 2, 1] = -np.column_stack(_cubic(a, b)), 1.0, 1.0
    roots = np.linalg.eigvals(np.nan_to_num(companion, posinf=0.0, neginf=0.0))
    smallest: Floats = np.where((roots.imag == 0) & (roots.real > b[:, None]), roots.real, np.inf).min(axis=1)
    return smallest
