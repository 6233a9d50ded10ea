"""A kraft mill's brownstock washing and screening, at the scale of Thibault et al. (2023). Its figures are made up.

Pulp goes from the blow tank through knotters, two lines of three washers, the screen room and a decker. Wash water
goes the other way, and leaves as weak black liquor. Design values stand in for the instruments that a mill lacks.
"""

from typing import Any

import numpy as np

from recon import Flowsheet

from .generator import Hold, PlantedFault, SimulatedHistory, generate

_LINES = ("a", "b")
_STAGES = (1, 2, 3)
_MAT_CONSISTENCY = 0.14  # of the pulp that leaves a washer
_MAT_LIQUOR = 0.86 / _MAT_CONSISTENCY  # tonnes for each tonne of dry pulp
# Tag: stream and unit of measure.
_FLOW_METERS = {
    "31FI101": ("blow", "L/min"),
    "31FIC104": ("blow_dilution", "L/min"),
    "31FI106": ("blown_stock", "L/min"),
    "31FIC110": ("knotter_dilution", "L/min"),
    "31FI112": ("knotter_feed", "L/min"),
    "32FIC201": ("a_stock", "L/min"),
    "32FIC231": ("a_shower3", "L/min"),
    "32FI215": ("a_liquor", "L/min"),
    "32FIC251": ("b_stock", "L/min"),
    "32FIC281": ("b_shower3", "L/min"),
    "32FI265": ("b_liquor", "L/min"),
    "33FI305": ("screen_feed", "L/min"),
    "33FI352": ("wash_liquor", "L/min"),
    "33FIC341": ("decker_shower", "L/min"),
    "33FI361": ("hot_water", "L/min"),
    "33FI363": ("condensate", "L/min"),
    "33FI372": ("to_bleaching", "L/min"),
    "34FI402": ("filter_feed", "m3/h"),
    "34FI410": ("to_evaporators", "m3/h"),
}
_ABSOLUTE_TOLERANCE = {"L/min": 15.0, "m3/h": 1.0}  # of a flow meter, by its unit of measure
_CONSISTENCY_METERS = {
    "31NIC107": "blown_stock",
    "31NIC113": "knotter_feed",
    "33NIC306": "screen_feed",
    "33NIC373": "to_bleaching",
}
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
_SPREAD = [0.06, 0.01, 0.08]  # of those three within a regime, as shares either way
_CAMPAIGNS = ["softwood"] * 4 + ["hardwood"] * 5 + ["slowed"] * 3 + ["softwood"] * 3  # a regime for each hold
_HOLD_HOURS = (10, 16)  # the range of each operating point's length
# The operators' rules, which keep the other settings in step with the digester.
_PULP_PER_BLOW = 0.097  # tonnes of dry pulp at the decker, for each tonne that is blown
_STOCK_PER_BLOW = 2.8  # tonnes of diluted stock to the two washing lines
_LINE_A_SHARE = (0.47, 0.53)  # the range of its share of the stock and of the wash liquor
_WASH_LIQUOR_PER_SHOWER = 0.98  # the two lines' showers, as a share of the decker's
_CONDENSATE_PER_SHOWER = 0.4  # while it is in use
_CONSISTENCY_PER_SD = 80  # a consistency is held to an eightieth of its aim
FAULTS = [
    PlantedFault("32FIC201", "gain", 0.12, 0.4),
    PlantedFault("33NIC373", "drift", -1.4, 0.45),
    PlantedFault("34FI402", "offset", 45.0, 0.7),
]


def _soft(value: float, percent: float) -> dict[str, Any]:
    """Return the keys of a soft sensor, whose tolerance is `percent` of its value."""
    return {"value": value, "tolerance": f"{percent}%"}


def flowsheet() -> Flowsheet:
    """Make the flowsheet."""
    flow_uom = {"flow": "t/h", "dry_flow": "ADt/d"}
    plant = Flowsheet("brownstock", components=["fibre", "dissolved"], solids=["fibre"], uom=flow_uom)
    for substance, density in (("fibre", 1500), ("dissolved", 2000), ("rest", 975)):
        plant.substance(substance, density=density)
    _add_kinds(plant)
    _add_knotting(plant)
    for line in _LINES:
        _add_washing(plant, line)
    _add_screening(plant)
    _add_decker(plant)
    _add_weak_liquor(plant)
    for name, value in DESIGN.items():
        plant.variable(name, guess=value)

    for tag, (stream, uom) in _FLOW_METERS.items():
        tolerance = {"percent": 2, "absolute": _ABSOLUTE_TOLERANCE[uom]}
        plant.sensor(tag, f"{stream}.volume_flow", tolerance=tolerance, uom=uom)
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


def _add_kinds(plant: Flowsheet) -> None:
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


def _add_screen(plant: Flowsheet, name: str, feed: str, outlets: list[str], of_flow: float, of_fibre: float) -> None:
    """Add a screen whose last outlet takes about these shares of the flow and of the fibre."""
    ratios = {"reject_ratio": _soft(of_flow, 15), "solids_reject_ratio": _soft(of_fibre, 15)}
    plant.unit(name, "screen", inlets=feed, outlets=outlets, **ratios)


def _add_washer(
    plant: Flowsheet, name: str, vat: str, shower: str, filtrate: str, mat: str, displacement: float
) -> None:
    ratio = _soft(displacement, 6)
    plant.unit(name, "washer", inlets=[vat, shower], outlets=[filtrate, mat], displacement_ratio=ratio)
    plant.variable(f"{mat}.consistency", **_soft(_MAT_CONSISTENCY, 5))
    plant.variable(f"{filtrate}.fraction[fibre]", **_soft(5e-5, 50))


def _mark_as_clean_water(plant: Flowsheet, *streams: str) -> None:
    for stream in streams:
        for component in ("fibre", "dissolved"):
            plant.variable(f"{stream}.fraction[{component}]", value=0)


def _add_knotting(plant: Flowsheet) -> None:
    plant.mixer("blow_tank", inlets=["blow", "blow_dilution"], outlet="blown_stock")
    plant.mixer("knotter_pump", inlets=["blown_stock", "knotter_dilution", "knot_accepts"], outlet="knotter_feed")
    _add_screen(plant, "primary_knotter", "knotter_feed", ["deknotted", "knotter_rejects"], 0.05, 0.06)
    plant.mixer("knot_pump", inlets=["knotter_rejects", "knot_wash"], outlet="knot_feed")
    _add_screen(plant, "secondary_knotter", "knot_feed", ["knot_accepts", "wet_knots"], 0.05, 0.2)
    _add_screen(plant, "knot_drainer", "wet_knots", ["knots", "knot_drainings"], 0.7, 0.02)
    plant.splitter("line_header", inlet="deknotted", outlets=[f"{line}_stock" for line in _LINES])
    plant.variable("blow.consistency", **_soft(0.10, 8))
    plant.variable("blow.fraction[dissolved]", **_soft(0.151, 8))
    plant.variable("knot_feed.consistency", **_soft(0.025, 15))


def _add_washing(plant: Flowsheet, line: str) -> None:
    """Add a line. Each washer's filtrate dilutes its own vat, and the rest showers the washer before it."""
    for stage in _STAGES:
        stock = f"{line}_mat{stage - 1}" if stage > 1 else f"{line}_stock"
        overflow = f"{line}_shower{stage - 1}" if stage > 1 else f"{line}_liquor"
        dilution, vat, shower, filtrate, mat = (
            f"{line}_{part}{stage}" for part in ("dilution", "vat", "shower", "filtrate", "mat")
        )
        plant.mixer(f"{line}_repulper{stage}", inlets=[stock, dilution], outlet=vat)
        _add_washer(plant, f"{line}_washer{stage}", vat, shower, filtrate, mat, 0.84 - 0.04 * stage)
        plant.splitter(f"{line}_seal_tank{stage}", inlet=filtrate, outlets=[dilution, overflow])
        plant.variable(f"{vat}.consistency", **_soft(0.015, 15))


def _add_screening(plant: Flowsheet) -> None:
    mats = [f"{line}_mat{_STAGES[-1]}" for line in _LINES]
    plant.mixer("washed_stock_chest", inlets=[*mats, "chest_dilution"], outlet="washed_stock")
    inlets = ["washed_stock", "screen_dilution", "secondary_accepts", "screen_seal"]
    plant.mixer("screen_pump", inlets=inlets, outlet="screen_feed")
    plant.splitter("screen_header", inlet="screen_feed", outlets=["feed1", "feed2"], split={"feed1": _soft(0.5, 10)})
    for number in "12":
        _add_screen(
            plant, f"primary_screen{number}", f"feed{number}", [f"accepts{number}", f"rejects{number}"], 0.12, 0.2
        )
    plant.mixer("accepts_header", inlets=["accepts1", "accepts2"], outlet="screened")
    inlets = ["rejects1", "rejects2", "secondary_dilution", "tertiary_accepts", "secondary_seal"]
    plant.mixer("secondary_pump", inlets=inlets, outlet="secondary_feed")
    _add_screen(plant, "secondary_screen", "secondary_feed", ["secondary_accepts", "secondary_rejects"], 0.15, 0.25)
    inlets = ["secondary_rejects", "tertiary_dilution", "cleaner_accepts", "tertiary_seal"]
    plant.mixer("tertiary_pump", inlets=inlets, outlet="tertiary_feed")
    _add_screen(plant, "tertiary_screen", "tertiary_feed", ["tertiary_accepts", "tertiary_rejects"], 0.18, 0.3)
    plant.mixer("cleaner_pump", inlets=["tertiary_rejects", "cleaner_dilution", "cleaner_seal"], outlet="cleaner_feed")
    _add_screen(plant, "sand_cleaners", "cleaner_feed", ["cleaner_accepts", "cleaner_rejects"], 0.15, 0.4)
    _add_screen(plant, "reject_press", "cleaner_rejects", ["shives", "pressate"], 0.8, 0.03)
    consistencies = {"washed_stock": 0.045, "secondary_feed": 0.018, "tertiary_feed": 0.013, "cleaner_feed": 0.008}
    for stream, consistency in consistencies.items():
        plant.variable(f"{stream}.consistency", **_soft(consistency, 15))
    for pump in ("screen", "secondary", "tertiary", "cleaner"):
        plant.variable(f"{pump}_seal.flow", **_soft(1.5, 40))
        _mark_as_clean_water(plant, f"{pump}_seal")


def _add_decker(plant: Flowsheet) -> None:
    _add_washer(plant, "decker", "screened", "decker_shower", "decker_filtrate", "decker_mat", 0.65)
    plant.mixer("filtrate_tank", inlets=["decker_filtrate", "pressate", "make_up"], outlet="white_water")
    dilutions = [f"{user}_dilution" for user in ("chest", "screen", "secondary", "tertiary", "cleaner")]
    plant.splitter("filtrate_header", inlet="white_water", outlets=[*dilutions, "wash_liquor", "overflow"])
    plant.splitter("shower_header", inlet="wash_liquor", outlets=[f"{line}_shower{_STAGES[-1]}" for line in _LINES])
    plant.mixer("wash_water_tank", inlets=["hot_water", "condensate"], outlet="wash_water")
    plant.splitter("wash_water_header", inlet="wash_water", outlets=["decker_shower", "tower_dilution"])
    plant.mixer("storage_tower", inlets=["decker_mat", "tower_dilution"], outlet="to_bleaching")
    plant.temporary("condensate", open_when="`33HV362` > 0.5")
    plant.temporary("make_up", open_when="`33HV350` > 0.5")
    plant.variable("make_up.flow", **_soft(20, 30))
    plant.temporary("overflow", open_when="`33HV355` > 0.5")
    plant.variable("overflow.flow", **_soft(15, 40))
    _mark_as_clean_water(plant, "hot_water", "condensate", "make_up", "wash_water", "decker_shower", "tower_dilution")


def _add_weak_liquor(plant: Flowsheet) -> None:
    inlets = [*(f"{line}_liquor" for line in _LINES), "knot_drainings", "spill_return"]
    plant.mixer("weak_liquor_tank", inlets=inlets, outlet="weak_liquor")
    outlets = ["blow_dilution", "knotter_dilution", "knot_wash", "digester_fill", "filter_feed"]
    plant.splitter("liquor_header", inlet="weak_liquor", outlets=outlets)
    _add_screen(plant, "fibre_filter", "filter_feed", ["filtered_liquor", "recovered_fibre"], 0.004, 0.7)
    plant.splitter(
        "soap_skimmer", inlet="filtered_liquor", outlets=["skimmed", "soap"], split={"soap": _soft(0.005, 30)}
    )
    plant.process("liquor_storage", inlets="skimmed", outlets="to_evaporators")
    plant.variable("digester_fill.flow", **_soft(30, 20))
    plant.temporary("spill_return", open_when="`34HS405` > 0.5")
    plant.variable("spill_return.flow", **_soft(20, 25))
    plant.variable("spill_return.fraction[dissolved]", **_soft(0.06, 40))
    plant.variable("spill_return.fraction[fibre]", value=0)


def simulated_history(seed: int = 0) -> SimulatedHistory:
    """Simulate campaigns of softwood and hardwood, and spells when the mill is slowed.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same history.

    Returns
    -------
    SimulatedHistory
        The readings, with the truth beside them.
    """
    random = np.random.default_rng(seed)
    holds = []
    for number, regime in enumerate(_CAMPAIGNS * 2):
        open_streams = _open_streams(number)
        specifications = _draw_settings(regime, open_streams, random)
        holds.append(Hold(regime, random.uniform(*_HOLD_HOURS), specifications, open_streams))
    return generate(flowsheet(), holds, ["blow.flow", "decker_shower.flow"], FAULTS, seed)


def _open_streams(hold_number: int) -> list[str]:
    """Return the temporary streams that flow in a hold. Their cycles differ, so they meet each regime in turn."""
    is_open = {
        "condensate": hold_number % 9 > 3,
        "spill_return": hold_number % 7 == 3,
        "overflow": hold_number % 12 == 5,
        "make_up": hold_number % 12 == 10,
    }
    return [stream for stream in is_open if is_open[stream]]


def _draw_settings(regime: str, open_streams: list[str], random: np.random.Generator) -> dict[str, float]:
    """Draw what the operators set in one hold."""
    blow, dissolved, dilution_factor = _REGIMES[regime] * (1 + random.uniform(-1, 1, len(_SPREAD)) * _SPREAD)
    shower = _PULP_PER_BLOW * blow * (_MAT_LIQUOR + dilution_factor)
    line_a_share = random.uniform(*_LINE_A_SHARE)
    settings = {"blow.flow": blow, "blow.fraction[dissolved]": dissolved}
    for name, aim in DESIGN.items():
        if name.endswith("consistency"):
            settings[name] = random.normal(aim, aim / _CONSISTENCY_PER_SD)
    settings["a_stock.flow"] = _STOCK_PER_BLOW * blow * line_a_share
    settings["a_shower3.flow"] = _WASH_LIQUOR_PER_SHOWER * shower * line_a_share
    settings["decker_shower.flow"] = shower
    if "condensate" in open_streams:
        settings["condensate.flow"] = _CONDENSATE_PER_SHOWER * shower
    return settings
