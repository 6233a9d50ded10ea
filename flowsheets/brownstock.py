"""A kraft mill's brownstock washing and screening, at the scale of Thibault et al. (2023). Its figures are made up.

Pulp goes from the blow tank through knotters, two lines of three washers, the screen room and a decker. Wash water
goes the other way, and leaves as weak black liquor. Design values stand in for the instruments that a mill lacks.
"""

from typing import Any

import numpy as np

from recon import Flowsheet

from .generator import Fault, Hold, SimulatedHistory, generate

_LINES, _STAGES = "ab", (1, 2, 3)
# Tag: stream and unit of measure.
_FLOW_METERS = {
    "31FI101": ("blow", "L/min"), "31FIC104": ("blow_dilution", "L/min"), "31FI106": ("blown_stock", "L/min"),
    "31FIC110": ("knotter_dilution", "L/min"), "31FI112": ("knotter_feed", "L/min"),
    "32FIC201": ("a_stock", "L/min"), "32FIC231": ("a_shower3", "L/min"), "32FI215": ("a_liquor", "L/min"),
    "32FIC251": ("b_stock", "L/min"), "32FIC281": ("b_shower3", "L/min"), "32FI265": ("b_liquor", "L/min"),
    "33FI305": ("screen_feed", "L/min"), "33FI352": ("wash_liquor", "L/min"), "33FIC341": ("decker_shower", "L/min"),
    "33FI361": ("hot_water", "L/min"), "33FI363": ("condensate", "L/min"), "33FI372": ("to_bleaching", "L/min"),
    "34FI402": ("filter_feed", "m3/h"), "34FI410": ("to_evaporators", "m3/h"),
}  # fmt: skip
_CONSISTENCY_METERS = {
    "31NIC107": "blown_stock", "31NIC113": "knotter_feed", "33NIC306": "screen_feed", "33NIC373": "to_bleaching",
}  # fmt: skip
# What the operators set, in t/h and mass fractions. With the soft sensors it fixes everything else.
DESIGN = {
    "blow.flow": 330.0,
    "blown_stock.consistency": 0.05,
    "knotter_feed.consistency": 0.035,
    "screen_feed.consistency": 0.022,
    "to_bleaching.consistency": 0.10,
    "a_stock.flow": 460.0,
    "a_shower3.flow": 140.0,
    "decker_shower.flow": 280.0,
    "condensate.flow": 110.0,
}
# Digester discharge in t/h, its dissolved solids, and the dilution factor, in the middle of each regime.
_REGIMES = {"softwood": (330.0, 0.155, 2.6), "hardwood": (400.0, 0.147, 2.2), "slowed": (240.0, 0.152, 3.0)}
FAULTS = [
    Fault("32FIC201", "gain", 0.12, 0.4),
    Fault("33NIC373", "drift", -1.4, 0.45),
    Fault("34FI402", "offset", 45.0, 0.7),
]


def _about(value: float, percent: float) -> dict[str, Any]:
    return {"value": value, "tolerance": f"{percent}%"}


def flowsheet() -> Flowsheet:
    uom = {"flow": "t/h", "dry_flow": "ADt/d"}
    plant = Flowsheet("brownstock", components=["fibre", "dissolved"], solids=["fibre"], uom=uom)
    for substance, density in (("fibre", 1500), ("dissolved", 2000), ("rest", 975)):
        plant.substance(substance, density=density)
    _kinds(plant)
    _knotting(plant)
    for line in _LINES:
        _washing(plant, line)
    _screening(plant)
    _decker(plant)
    _weak_liquor(plant)
    for name, value in DESIGN.items():
        plant.variable(name, guess=value)

    for tag, (stream, unit) in _FLOW_METERS.items():
        floor = {"L/min": 15.0, "m3/h": 1.0}[unit]
        plant.sensor(tag, f"{stream}.volume_flow", tolerance={"percent": 2, "absolute": floor}, uom=unit)
    for tag, stream in _CONSISTENCY_METERS.items():
        plant.sensor(tag, f"{stream}.consistency", tolerance={"percent": 3, "absolute": 0.02}, uom="%")

    dry_tonnes = "(to_bleaching.flow*to_bleaching.consistency)"
    plant.kpi("production", "to_bleaching.dry_flow")
    plant.kpi("screened_yield_percent", "100*to_bleaching.dry_flow/blow.dry_flow")
    plant.kpi("dilution_factor", f"(decker_shower.flow - decker_mat.flow*(1 - decker_mat.consistency))/{dry_tonnes}")
    plant.kpi("carryover_kg_per_t", f"1000*decker_mat.flow*decker_mat.fraction[dissolved]/{dry_tonnes}")
    plant.kpi("liquor_solids_percent", "100*to_evaporators.fraction[dissolved]")
    plant.kpi("evaporator_load_t_per_t", f"to_evaporators.flow*(1 - to_evaporators.fraction[dissolved])/{dry_tonnes}")
    return plant


def _kinds(plant: Flowsheet) -> None:
    def strength(stream: str) -> str:
        return f"{stream}.fraction[dissolved]/(1 - {stream}.fraction[fibre])"

    # A screen divides fibre, but leaves the liquor as strong in both outlets.
    same_liquor = {"liquor": f"{strength('accepts')} = {strength('rejects')}"}
    plant.kind("screen", base="separator", inlets=["feed"], outlets=["accepts", "rejects"], equations=same_liquor)
    vat, mat, shower = map(strength, ("vat", "mat", "shower"))
    plant.kind(
        "washer",
        inlets=["vat", "shower"],
        outlets=["filtrate", "mat"],
        variables={"displacement_ratio": {"lower": 0, "upper": 1}},
        equations={"displacement": f"{vat} - {mat} = displacement_ratio*({vat} - {shower})"},
    )


def _screen(plant: Flowsheet, name: str, feed: str, outlets: list[str], of_flow: float, of_fibre: float) -> None:
    ratios = {"reject_ratio": _about(of_flow, 15), "solids_reject_ratio": _about(of_fibre, 15)}
    plant.unit(name, "screen", inlets=feed, outlets=outlets, **ratios)


def _washer(plant: Flowsheet, name: str, vat: str, shower: str, filtrate: str, mat: str, displacement: float) -> None:
    ratio = _about(displacement, 6)
    plant.unit(name, "washer", inlets=[vat, shower], outlets=[filtrate, mat], displacement_ratio=ratio)
    plant.variable(f"{mat}.consistency", **_about(0.14, 5))
    plant.variable(f"{filtrate}.fraction[fibre]", **_about(5e-5, 50))


def _clean_water(plant: Flowsheet, *streams: str) -> None:
    for stream in streams:
        for component in ("fibre", "dissolved"):
            plant.variable(f"{stream}.fraction[{component}]", value=0)


def _knotting(plant: Flowsheet) -> None:
    plant.mixer("blow_tank", inlets=["blow", "blow_dilution"], outlet="blown_stock")
    plant.mixer("knotter_pump", inlets=["blown_stock", "knotter_dilution", "knot_accepts"], outlet="knotter_feed")
    _screen(plant, "primary_knotter", "knotter_feed", ["deknotted", "knotter_rejects"], 0.05, 0.06)
    plant.mixer("knot_pump", inlets=["knotter_rejects", "knot_wash"], outlet="knot_feed")
    _screen(plant, "secondary_knotter", "knot_feed", ["knot_accepts", "wet_knots"], 0.05, 0.2)
    _screen(plant, "knot_drainer", "wet_knots", ["knots", "knot_drainings"], 0.7, 0.02)
    plant.splitter("line_header", inlet="deknotted", outlets=[f"{line}_stock" for line in _LINES])
    plant.variable("blow.consistency", **_about(0.10, 8))
    plant.variable("blow.fraction[dissolved]", **_about(0.151, 8))
    plant.variable("knot_feed.consistency", **_about(0.025, 15))


def _washing(plant: Flowsheet, line: str) -> None:
    """Each washer's filtrate dilutes its own vat, and the rest showers the washer before it."""
    for stage in _STAGES:
        stock = f"{line}_mat{stage - 1}" if stage > 1 else f"{line}_stock"
        onward = f"{line}_shower{stage - 1}" if stage > 1 else f"{line}_liquor"
        dilution, vat, shower, filtrate, mat = (
            f"{line}_{part}{stage}" for part in ("dilution", "vat", "shower", "filtrate", "mat")
        )
        plant.mixer(f"{line}_repulper{stage}", inlets=[stock, dilution], outlet=vat)
        _washer(plant, f"{line}_washer{stage}", vat, shower, filtrate, mat, 0.84 - 0.04 * stage)
        plant.splitter(f"{line}_seal_tank{stage}", inlet=filtrate, outlets=[dilution, onward])
        plant.variable(f"{vat}.consistency", **_about(0.015, 15))


def _screening(plant: Flowsheet) -> None:
    mats = [f"{line}_mat{_STAGES[-1]}" for line in _LINES]
    plant.mixer("washed_stock_chest", inlets=[*mats, "chest_dilution"], outlet="washed_stock")
    inlets = ["washed_stock", "screen_dilution", "secondary_accepts", "screen_seal"]
    plant.mixer("screen_pump", inlets=inlets, outlet="screen_feed")
    plant.splitter("screen_header", inlet="screen_feed", outlets=["feed1", "feed2"], split={"feed1": _about(0.5, 10)})
    for number in "12":
        _screen(plant, f"primary_screen{number}", f"feed{number}", [f"accepts{number}", f"rejects{number}"], 0.12, 0.2)
    plant.mixer("accepts_header", inlets=["accepts1", "accepts2"], outlet="screened")
    inlets = ["rejects1", "rejects2", "secondary_dilution", "tertiary_accepts", "secondary_seal"]
    plant.mixer("secondary_pump", inlets=inlets, outlet="secondary_feed")
    _screen(plant, "secondary_screen", "secondary_feed", ["secondary_accepts", "secondary_rejects"], 0.15, 0.25)
    inlets = ["secondary_rejects", "tertiary_dilution", "cleaner_accepts", "tertiary_seal"]
    plant.mixer("tertiary_pump", inlets=inlets, outlet="tertiary_feed")
    _screen(plant, "tertiary_screen", "tertiary_feed", ["tertiary_accepts", "tertiary_rejects"], 0.18, 0.3)
    plant.mixer("cleaner_pump", inlets=["tertiary_rejects", "cleaner_dilution", "cleaner_seal"], outlet="cleaner_feed")
    _screen(plant, "sand_cleaners", "cleaner_feed", ["cleaner_accepts", "cleaner_rejects"], 0.15, 0.4)
    _screen(plant, "reject_press", "cleaner_rejects", ["shives", "pressate"], 0.8, 0.03)
    for stream, consistency in (
        ("washed_stock", 0.045), ("secondary_feed", 0.018), ("tertiary_feed", 0.013), ("cleaner_feed", 0.008),
    ):  # fmt: skip
        plant.variable(f"{stream}.consistency", **_about(consistency, 15))
    for pump in ("screen", "secondary", "tertiary", "cleaner"):
        plant.variable(f"{pump}_seal.flow", **_about(1.5, 40))
        _clean_water(plant, f"{pump}_seal")


def _decker(plant: Flowsheet) -> None:
    _washer(plant, "decker", "screened", "decker_shower", "decker_filtrate", "decker_mat", 0.65)
    plant.mixer("filtrate_tank", inlets=["decker_filtrate", "pressate", "make_up"], outlet="white_water")
    dilutions = [f"{user}_dilution" for user in ("chest", "screen", "secondary", "tertiary", "cleaner")]
    plant.splitter("filtrate_header", inlet="white_water", outlets=[*dilutions, "wash_liquor", "overflow"])
    plant.splitter("shower_header", inlet="wash_liquor", outlets=[f"{line}_shower{_STAGES[-1]}" for line in _LINES])
    plant.mixer("wash_water_tank", inlets=["hot_water", "condensate"], outlet="wash_water")
    plant.splitter("wash_water_header", inlet="wash_water", outlets=["decker_shower", "tower_dilution"])
    plant.mixer("storage_tower", inlets=["decker_mat", "tower_dilution"], outlet="to_bleaching")
    plant.temporary("condensate", open_when="`33HV362` > 0.5")
    plant.temporary("make_up", open_when="`33HV350` > 0.5")
    plant.variable("make_up.flow", **_about(20, 30))
    plant.temporary("overflow", open_when="`33HV355` > 0.5")
    plant.variable("overflow.flow", **_about(15, 40))
    _clean_water(plant, "hot_water", "condensate", "make_up", "wash_water", "decker_shower", "tower_dilution")


def _weak_liquor(plant: Flowsheet) -> None:
    inlets = [*(f"{line}_liquor" for line in _LINES), "knot_drainings", "spill_return"]
    plant.mixer("weak_liquor_tank", inlets=inlets, outlet="weak_liquor")
    outlets = ["blow_dilution", "knotter_dilution", "knot_wash", "digester_fill", "filter_feed"]
    plant.splitter("liquor_header", inlet="weak_liquor", outlets=outlets)
    _screen(plant, "fibre_filter", "filter_feed", ["filtered_liquor", "recovered_fibre"], 0.004, 0.7)
    plant.splitter(
        "soap_skimmer", inlet="filtered_liquor", outlets=["skimmed", "soap"], split={"soap": _about(0.005, 30)}
    )
    plant.process("liquor_storage", inlets="skimmed", outlets="to_evaporators")
    plant.variable("digester_fill.flow", **_about(30, 20))
    plant.temporary("spill_return", open_when="`34HS405` > 0.5")
    plant.variable("spill_return.flow", **_about(20, 25))
    plant.variable("spill_return.fraction[dissolved]", **_about(0.06, 40))
    plant.variable("spill_return.fraction[fibre]", value=0)


def simulated_history(seed: int = 0) -> SimulatedHistory:
    """Campaigns of softwood and hardwood, and spells when the mill is slowed."""
    random, holds = np.random.default_rng(seed), []
    campaigns = ["softwood"] * 4 + ["hardwood"] * 5 + ["slowed"] * 3 + ["softwood"] * 3
    for number, regime in enumerate(campaigns * 2):
        blow, dissolved, dilution = _REGIMES[regime] * (1 + random.uniform(-1, 1, 3) * [0.06, 0.01, 0.08])
        shower, share = 0.097 * blow * (0.86 / 0.14 + dilution), random.uniform(0.47, 0.53)
        is_open = {"condensate": number % 9 > 3, "spill_return": number % 7 == 3}
        is_open |= {"overflow": number % 12 == 5, "make_up": number % 12 == 10}
        specifications = {
            "blow.flow": blow,
            "blow.fraction[dissolved]": dissolved,
            **{name: random.normal(aim, aim / 80) for name, aim in DESIGN.items() if name.endswith("consistency")},
            "a_stock.flow": 2.8 * blow * share,
            "a_shower3.flow": 0.98 * shower * share,
            "decker_shower.flow": shower,
        } | ({"condensate.flow": 0.4 * shower} if is_open["condensate"] else {})
        holds.append(Hold(regime, random.uniform(10, 16), specifications, [s for s in is_open if is_open[s]]))
    return generate(flowsheet(), holds, ["blow.flow", "decker_shower.flow"], FAULTS, seed)
