"""Water and steam by IAPWS-IF97, regions 1 and 2."""

from typing import Any, NamedTuple


class Envelope(NamedTuple):
    lower: float | None
    typical: float
    upper: float | None


# Where each phase's correlation holds, and a state inside it to start from.
ENVELOPES = {
    "liquid": {
        "temperature": Envelope(273.15, 320.0, 623.15),
        "pressure": Envelope(611.213, 1e6, 1e8),
        "enthalpy": Envelope(None, 2e5, None),
    },
    "vapour": {
        "temperature": Envelope(273.15, 650.0, 1073.15),
        "pressure": Envelope(1.0, 1e5, 1e8),
        "enthalpy": Envelope(None, 3e6, None),
    },
}


def enthalpy(phase: str, temperature: Any, pressure: Any) -> Any:
    """J/kg, from K and Pa."""
    from chemicals import iapws

    if phase == "liquid":
        return iapws.iapws97_R * 1386.0 * iapws.iapws97_dG_dtau_region1(1386.0 / temperature, pressure / 16.53e6)
    tau, pi = 540.0 / temperature, pressure / 1e6
    slope = iapws.iapws97_dG0_dtau_region2(tau, pi) + iapws.iapws97_dGr_dtau_region2(tau, pi)
    return iapws.iapws97_R * 540.0 * slope
