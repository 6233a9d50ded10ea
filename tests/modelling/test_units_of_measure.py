"""Plant spellings against their definitions, and sensors on expressions against hand conversions."""

import math

import pytest

from recon import Flowsheet, InputError, read
from recon.uom import UomError, conversion_between

POUND, BARREL = 0.45359237, 0.158987294928


@pytest.mark.parametrize(
    ("spellings", "target", "one_is"),
    [
        ("t/h MT/h mt/h MTPH Tonnes/hr Te/hr T/H", "kg/h", 1000),
        ("short_ton/h STPH", "kg/h", 2000 * POUND),
        ("KLB/HR kLb/h klbs/h kpph", "kg/h", 1000 * POUND),
        ("MMlb/h", "kg/h", 1e6 * POUND),
        ("kt/d KT/D", "t/d", 1000),
        ("Mscf/d MSCF/D MSCFD", "scf/d", 1e3),
        ("MMscf/d MMSCFD", "scf/d", 1e6),
        ("kbbl/d Mbbl/d MBPD", "m3/d", 1000 * BARREL),
        ("lbmol/h lb-mol/h", "kgmol/h", POUND),
        ("m3.h-1 M3/H m³/h CMH", "L/h", 1000),
        ("kNm3/h KNM3/H", "nm3/h", 1000),
        ("MMBtu/h MMBTU/HR", "kW", 293.071),
        ("kg/cm2 KG/CM2 kgf/cm2 ata", "kPa", 98.0665),
        ("kg/cm2g kg/cm²(g)", "kPa", 98.0665 + 101.325),
        ("MPa(a) mpa MPAa", "bara", 10),
        ("°C ºC ℃ oC Deg.C DEG_C Celsius", "K", 274.15),
        ("°F ℉ degrees_F", "degC", -31 / 1.8),
        ("kW/°C kW/degC", "W/K", 1000),
        ("G/L gpl", "MG/L", 1000),
        ("vol% %w/w °Bx", "ppm", 1e4),
    ],
)
def test_plant_spellings_convert_by_their_definitions(spellings, target, one_is):
    found = {spelling: conversion_between(spelling, target).apply(1.0) for spelling in spellings.split()}
    assert found == pytest.approx(dict.fromkeys(found, one_is), rel=2e-6)


@pytest.mark.parametrize("spelling", ["ton/h", "TONS/HR", "Mlb/h", "MBTU/HR", "Mgal/d", "Mt/d"])
def test_a_spelling_with_two_meanings_is_refused(spelling):
    with pytest.raises(UomError, match="different amounts"):
        conversion_between(spelling, "kg/s")


def with_sensor(measures, uom):
    plant = Flowsheet()
    known = {"T1": (20, "degC"), "T2": (80, "degC"), "F1": (3, "kg/s"), "F2": (1, "kg/s"), "x": (0.04, "fraction")}
    for name, (value, own) in (known | {"p": (5, "bar"), "q": (2, "bar")}).items():
        plant.variable(name, value=value, uom=own)
    plant.sensor("S", measures, sigma=1, uom=uom)
    return plant


@pytest.mark.parametrize(
    ("measures", "uom", "reads"),
    [
        ("(T1 + T2)/2", "degF", 122),
        ("(F1*T1 + F2*T2)/(F1 + F2)", "K", 308.15),
        ("T2 - T1", "degF", 108),
        ("abs(T1 - T2)", "degF", 108),
        ("T1 + 273.15", "K", 293.15),
        ("1.8*T1 + 32", "degF", 68),
        ("T1 + 2", "K", 295.15),
        ("p - 1.01325", "barg", 3.98675),
        ("(p + q)/2", "barg", 2.48675),
        ("p - q", "kPa", 300),
        ("100*x", "%", 4),
        ("100*F2/(F1 + F2)", "%", 25),
        ("F2/(F1 + F2)", "%", 25),
        ("3.6*F1 + 3.6*F2", "t/h", 14.4),
        ("2*F1", "t/h", 21.6),
        ("exp(T1/10)", "kPa", math.exp(2)),
        ("F1*exp(x)", "t/h", 10.8 * math.exp(0.04)),
        ("((T2 - T1) - (T2 - T1)/4)/log(4)", "degF", 1.8 * 45 / math.log(4)),
    ],
)
def test_a_sensor_on_an_expression_is_converted_once(measures, uom, reads):
    result = with_sensor(measures, uom).reconcile({"S": reads})
    assert result.sensors.reconciled["S"] == pytest.approx(reads)


@pytest.mark.parametrize(
    ("measures", "uom", "words"),
    [("T1 + T2", "K", "neither a mean"), ("(T2 - T1)/log(T2/T1)", "degF", "neither"), ("4*F1", "t/h", "already")],
)
def test_a_conversion_in_doubt_is_refused(measures, uom, words):
    with pytest.raises(InputError, match=words):
        with_sensor(measures, uom).check()


@pytest.mark.parametrize(
    ("measures", "uom", "heading", "cell"),
    [
        ("T2 - T1", "K", "degC", 60),
        ("T2 - T1", "degC", "degF", 108),
        ("F1 + F2", None, "t/h", 14.4),
        ("T1", "K", "°F", 68),
    ],
)
def test_a_unit_in_a_heading_converts_as_the_sensors_own_would(measures, uom, heading, cell):
    result = with_sensor(measures, uom).reconcile(read(f"id,S ({heading})\na,{cell}\n".encode()))[0]
    assert result.sensors.measured["S"] == pytest.approx(result.sensors.reconciled["S"])
