"""The manual's recipe for NOAA's 15-minute files."""

import re
from pathlib import Path

import pandas as pd
import pytest

from skextremes.preprocessing import storm_events

from ..helpers import shared_file

FILE = """\
STATION,LATITUDE,LONGITUDE,DATE,TIME,QGAG,Measurement Flag,Quality Flag,QPCP,Measurement Flag,\
Quality Flag,Units
COOP:1,unknown,unknown,19770906,5:30,-9999, ,Q,0.1, , ,HT
COOP:1,21.3,-157.65,19770906,18:15,-9999, , ,999.99,[, ,HT
COOP:1,21.3,-157.65,19770911,8:00,-9999, , ,999.99,], ,HT
"""
SAVED_AGAIN = {
    "as sent": FILE,
    "one column of times": FILE.replace("DATE,TIME", "DATE")
    .replace("06,", "06 ")
    .replace("11,8", "11 8"),
    "semicolons and commas": FILE.replace(",", ";").replace(".", ","),
    "tabs": FILE.replace(",", "\t"),
    "from Windows": "\ufeff" + FILE.replace(", ", ",").replace("\n", ",,\r\n") + ",,,,,,,,,,,\r\n",
    "seconds": re.sub(r"(:\d\d),", r"\1:00,", FILE),
    "twelve hours": FILE.replace("5:30", "5:30 AM").replace("18:15", "6:15:00 PM"),
    "ISO dates": FILE.replace("197709", "1977-09-"),
}


@pytest.fixture(scope="module")
def recipe():
    page, names = (Path(__file__).parents[2] / "docs" / "noaa.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names


@pytest.fixture
def read(recipe, tmp_path):
    def read_text(text, **options):
        (tmp_path / "rain.csv").write_bytes(text.encode())
        return recipe["read_noaa"](tmp_path / "rain.csv", **options)

    return read_text


def test_a_real_file(recipe):
    path = shared_file("data/oahu_15min.csv.gz")
    flagged = r"2 value\(s\) have a quality flag.*0\.8 in \(R\)"
    with pytest.warns(UserWarning, match="left out"), pytest.warns(UserWarning, match=flagged):
        model, storms = recipe["fit_noaa"](path)
    assert model.converged_ and len(model.sites_) == 2 and storms["completeness"].min() >= 0.9
    rain, spans, _ = recipe["read_noaa"](path, keep="R")
    options = {"stamp": "end", "dry_omitted": True, "missing_values": [-9999, 999.99]}
    every = storm_events(
        rain, time="time", value="inches", site="station", missing_spans=spans, **options
    )
    real = rain["inches"].between(0, 900) & (rain["flag"] != "A")
    assert every["volume"].sum() == pytest.approx(rain.loc[real, "inches"].sum())
    assert (
        "COOP:511308",
        pd.Timestamp("1997-09-11 8:00"),
        pd.Timestamp("1997-09-23 6:45"),
    ) in spans


@pytest.mark.parametrize("text", SAVED_AGAIN.values(), ids=SAVED_AGAIN)
def test_a_file_that_a_spreadsheet_saved(read, text):
    rain, spans, positions = read(text)
    times = pd.to_datetime(["1977-09-06 05:30", "1977-09-06 18:15", "1977-09-11 08:00"])
    assert list(rain["time"]) == list(times) and list(rain["inches"]) == [0.1, 999.99, 999.99]
    assert spans[0] == ("COOP:1", times[1], times[2] - pd.Timedelta("15min"))
    assert positions.loc["COOP:1"].tolist() == [-157.65, 21.3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("QPCP", "HPCP", "lacks QPCP"),
        ("LATITUDE", "LAT", "lacks LATITUDE"),
        ("QPCP,Measurement Flag", "QPCP,Other", "no Measurement Flag after QPCP"),
        ("STATION,", "Rain at Oahu\nSTATION,", "first line must name the columns"),
        ("19770911", "9/11/1977", "line 4 has '9/11/1977 8:00'"),
        ("0.1,", "T,", "QPCP must be a number; line 2 has 'T'"),
        ("-157.65", "(157.65)", "LONGITUDE must be a number for each station"),
    ],
)
def test_what_it_cannot_read_is_named(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(FILE.replace(old, new))


def june(*rows):
    """A file of one small storm, then these rows of (day and time, inches, flag, quality flag)."""
    rows = [("01 00:15", 0, "g", ""), ("10 14:00", 0.4, "", ""), *rows, ("30 12:00", 0.1, "", "")]
    lines = ['COOP:1,41,-72,199806{},{},"{}",{}'.format(*row) for row in rows]
    return "\n".join(["STATION,LATITUDE,LONGITUDE,DATE,QPCP,Measurement Flag,Quality Flag", *lines])


def volumes(rain, spans, _):
    options = {"step": "15min", "stamp": "end", "dry_omitted": True, "missing_values": 999.99}
    storms = storm_events(
        rain, time="time", value="inches", site="station", missing_spans=spans, **options
    )
    return storms["volume"].tolist()


@pytest.mark.parametrize("quality", "QRXZqA?")
def test_a_value_with_a_quality_flag_is_missing_unless_it_is_kept(read, quality):
    text, time = june(("20 03:00", 7.5, "", quality)), pd.Timestamp("1998-06-20 03:00")
    said = re.escape(f"7.5 in ({quality}) at COOP:1 on {time}")
    with pytest.warns(UserWarning, match=said):
        rain, spans, positions = read(text)
    assert volumes(rain, spans, positions) == [0.4, 0.1]
    since = pd.Timestamp("1998-06-10 14:15") if quality == "A" else time
    assert min(spans) == ("COOP:1", since, time)
    assert volumes(*read(text, keep=quality)) == [0.4, 7.5, 0.1]


def test_a_wrong_value_does_not_end_a_missing_span(read):
    with pytest.warns(UserWarning, match="quality flag"):
        _, spans, _ = read(june(("12 00:00", 999.99, "[", ""), ("20 03:00", 7.5, "", "Q")))
    assert ("COOP:1", pd.Timestamp("1998-06-12"), pd.Timestamp("1998-06-30 11:45")) in spans


@pytest.mark.parametrize(("flag", "until"), [("M", "1998-06-20 03:00"), (",", "1998-06-30 11:45")])
def test_the_rarer_measurement_flags(read, flag, until):
    _, spans, _ = read(june(("20 03:00", 0, flag, "")))
    assert spans == [("COOP:1", pd.Timestamp("1998-06-20 03:00"), pd.Timestamp(until))]


def test_a_file_without_quality_flags_is_announced(read):
    with pytest.warns(UserWarning, match="no Quality Flag"):
        assert volumes(*read(june().replace("Quality Flag", "Units"))) == [0.4, 0.1]
