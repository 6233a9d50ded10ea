import numpy as np
import pytest
from numpy.testing import assert_array_equal

from recon.errors import InputError
from recon.history import read

nan = np.nan


def column(*cells, **options):
    return read("\n".join(["n;FI1", *(f"7;{cell}" for cell in cells)]).encode(), **options)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "0.123"], [1.234, 0.123]),
        (["1 234,5", "1\u00a0234", "1'234"], [1234.5, 1234, 1234]),
        (["12,34,567.5"], [1234567.5]),
        (["\u22121.5", "(2.5)", "3.5-", "+4", "'5", "1.5D+02", ".5"], [-1.5, -2.5, -3.5, 4, 5, 150, 0.5]),
        (["1e-6", "1E12", "9999", "0"], [1e-6, 1e12, 9999, 0]),
        (["1,5E+03"], [1500]),
        (["On", "OFF", "Comm Lost", "open", "Closed", "TRUE"], [1, 0, nan, 1, 0, 1]),
        (["Closed", "Bad Input"], [0, nan]),
        (["12.5", "Off"], [12.5, nan]),
        (["1", "<0.5", "12 kg", "0x10", "1_000"], [1, nan, nan, nan, nan]),
        (["Shutdown", "No Data"], [nan, nan]),
    ],
)
def test_cells(cells, expected):
    assert_array_equal(column(*cells).frame["FI1"], expected)


def test_percent_signs_become_the_unit():
    history = column("12.5%", "13 %")
    assert (history.frame["FI1"].tolist(), history.uom) == ([12.5, 13], {"FI1": "%"})


def test_reasons_are_counted_and_an_empty_cell_is_no_sample():
    state = "[-11059] No Good Data For Calculation"
    cells = ["1.5", "", state, state, "#VALUE!", "NaN", "-9999", "-99.99900055", "1e23", "-3.4E38", "32767"]
    history = column(*cells, missing=[32767])
    assert history.frame["FI1"].count() == 1
    assert history.bad["FI1"].tolist() == [False, False] + [True] * 9
    assert history.rejected["FI1"] == {
        state: 2,
        "#VALUE!": 1,
        "NaN": 1,
        "sentinel -9999": 1,
        "sentinel -99.999": 1,
        "sentinel 32767": 1,
        "absurd magnitude": 2,
    }


def test_off_among_stages_is_text():
    history = column("OFF", "STAGE 1")
    assert history.text["FI1"].tolist() == ["OFF", "STAGE 1"]
    assert "FI1" not in history.frame


def test_zero_is_missing_spares_switches():
    history = read(b"FI1,XV1,XV2,FI2\n0.0,0,Off,0\n2.5,1,Off,0\n", zero_is_missing=True)
    assert_array_equal(history.frame, [[nan, 0, 0, nan], [2.5, 1, 0, nan]])
    assert history.rejected == {"FI1": {"zero": 1}, "FI2": {"zero": 2}}


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_an_undecidable_mark_needs_the_option(cell, point, comma):
    with pytest.raises(InputError, match=f"Line 3: in '{cell}'.*--decimal"):
        column("5", cell)
    assert [column(cell, decimal=mark).frame["FI1"][0] for mark in ".,"] == [point, comma]


def test_commas_between_cells_imply_a_decimal_point():
    assert read(b"FI1,FI2\n1.234,5\n").frame["FI1"][0] == 1.234


def test_mixed_marks_are_refused():
    with pytest.raises(InputError, match="Line 4: '2,5'"):
        column("1.5", "3.5", "2,5")


def with_quality(codes, heading="Quality", **options):
    rows = [f"A,2024-02-03 0{hour}:00,5,{code}" for hour, code in enumerate(codes)]
    return read("\n".join([f"Tag,Time,Value,{heading}", *rows]).encode(), **options)


@pytest.mark.parametrize(
    ("scheme", "codes"),
    [
        ("opc-ua", [0, 0x40000000, "0x80000000"]),
        ("opc-da", [192, 0, 64]),
        ("opc-da", [216, 24, 1]),
        ("ip21", [0, 1, 2]),
        ("wincc", ["1.0E+00", 0, 2]),
        ("phd", [100, 0, -1]),
        (None, ["Good", "BAD", "Uncertain"]),
    ],
)
def test_quality_schemes(scheme, codes):
    history = with_quality(codes, quality=scheme)
    assert_array_equal(history.frame["A"], [5, nan, nan])
    assert history.rejected == {"A": {"bad quality": 2}}


def test_quality_is_not_guessed():
    with pytest.raises(InputError, match=r"Line 2.*'0'.*--quality"):
        with_quality([0, 1])
    with pytest.raises(InputError, match="--quality none"):
        with_quality(["Raw", "Interpolated"], "Status")
    assert with_quality([0, 1], quality="none").frame["A"].tolist() == [5, 5]
    assert_array_equal(with_quality([100, 0], "Confidence").frame["A"], [5, nan])


@pytest.mark.parametrize("header", ["FI1,FI1 Quality,FI2,FI2_quality", "FI1,Quality,FI2,Quality"])
def test_quality_columns_of_a_wide_table(header):
    history = read(f"{header}\n1,192,2,0\n3,0,4,192\n".encode(), quality="opc-da")
    assert_array_equal(history.frame, [[1, nan], [nan, 4]])


@pytest.mark.parametrize(
    "wrong", [{"timezone": "Europe/Olso"}, {"encoding": "hex"}, {"separator": "ab"}, {"dateorder": "dmy"}]
)
def test_wrong_options(wrong):
    with pytest.raises(InputError, match=r"Europe/Oslo|not a text encoding|one punctuation|Did you mean 'date_order'"):
        read(b"A\n1\n", **wrong)
