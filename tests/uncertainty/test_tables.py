import gzip
import io
import sys
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddsopf.errors import InputError
from ddsopf.formats.tables import delimited, packed, table
from ddsopf.formats.tables.named import one_of, read_columns, read_named
from ddsopf.uncertainty import Samples, to_record

TIMES = pd.to_datetime(["2020-01-11 00:00", "2020-01-12 13:30", "2020-01-13 12:00", "2020-02-01 23:00"])
FRAME = pd.DataFrame(
    {"p:3": [3.25, -1070.5, 0, 12], "q:4": [-0.125, 7, 1204.75, 2.5]}, pd.Index(TIMES, name="time")
)
CLEAN = FRAME.to_csv()
GERMAN = FRAME.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
HEADER, *LINES = CLEAN.splitlines(keepends=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "errors.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def assert_clean(samples, timed=True):
    record = to_record(samples)
    assert record["columns"] == ["p:3", "q:4"]
    assert record["values"].tolist() == FRAME.to_numpy().tolist()
    if timed:
        assert record["times"].tolist() == [time.timestamp() for time in TIMES]
    else:
        assert record["times"] is None


def excel(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
    return content.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "german": GERMAN,
    "tabs": FRAME.to_csv(sep="\t"),
    "spaces": FRAME.to_csv(sep=" "),
    "quoted": FRAME.to_csv(quoting=1),
    "quoted decimal commas": FRAME.to_csv(decimal=","),
    "thousands": FRAME.map("{:,}".format).to_csv(),
    "german thousands": GERMAN.replace("1070", "1.070").replace("1204", "1\u202f204"),
    "typeset minus": CLEAN.replace(",-", ",\u2212"),
    "accounting": CLEAN.replace("-1070.5", "(1070.5)"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": ("Prognosefehler für 2020;;\n;;\n" + GERMAN).replace("\n", "\r\n").encode("cp1252"),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Wind errors, 2020, 3\n2020\n\n" + CLEAN,
    "title and bare numbers": "Wind errors\n\ntime,3,q:4\n" + "".join(LINES),
    "empty rows": "\n" + CLEAN.replace("\n", "\n , ,\n\n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "loose header": " Time (UTC) , P : 3 [MW], Q:4 (MVAr)\n" + "".join(LINES),
    "any heading for dates": CLEAN.replace("time", "Leveringstidspunkt"),
    "comments": "# made by a script\n# " + CLEAN + "# the end, at last\n",
    "joined files": "".join([HEADER, *LINES[:2], HEADER, *LINES[2:]]),
    "newest first": "".join([HEADER, *reversed(LINES)]),
    "saved index": FRAME.reset_index().to_csv(),
    "unnamed times": FRAME.rename_axis(None).to_csv(),
    "date and clock apart": CLEAN.replace("time", "date,time").replace(" ", ","),
    "calendar columns": FRAME.assign(
        Year=TIMES.year, Month=TIMES.month, Day=TIMES.day, Hour=TIMES.hour, Minute=TIMES.minute
    ).to_csv(index=False),
    "offset": FRAME.tz_localize("UTC").tz_convert("America/St_Johns").to_csv(),
    "unix seconds": FRAME.set_axis(TIMES.map(pd.Timestamp.timestamp)).to_csv(index_label="time"),
    "spreadsheet days": FRAME.set_axis(TIMES.to_julian_date() - 2415018.5).to_csv(index_label="date"),
    "excel": excel(errors=FRAME),
    "excel beside notes": excel(notes=pd.DataFrame({"about": ["wind"]}), errors=FRAME),
    "excel of text": excel(errors=pd.read_csv(io.StringIO(GERMAN), sep=";", dtype=str, index_col=0)),
    "parquet": FRAME.tz_localize("UTC").to_parquet(),
    "parquet of text": FRAME.reset_index().astype(str).to_parquet(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_as_people_save_them(form, saved):
    assert_clean(Samples(saved(SAVED_AS[form])))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M:%S",
        "%a, %d %b %Y %H:%M GMT",
        "%B %d, %Y %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d %H:%M",
    ],
)
def test_date_spellings(spelling, saved):
    assert_clean(Samples(saved(FRAME.to_csv(date_format=spelling))))


def test_frames_and_arrays():
    assert_clean(Samples(FRAME))
    assert_clean(Samples(FRAME.tz_localize("UTC").convert_dtypes().reset_index()))
    assert_clean(Samples(FRAME.reset_index(drop=True)), timed=False)
    assert_clean(Samples(FRAME.to_numpy().tolist(), [3, "q:4"]), timed=False)
    assert to_record(Samples(FRAME["p:3"]))["columns"] == ["p:3"]


@pytest.mark.parametrize(
    ("text", "columns", "values"),
    [
        ("3,4\n5,6\n7,8\n", ["p:3", "p:4"], [[5, 6], [7, 8]]),
        ("2020\n3;4\n5,5;6\n", ["p:3", "p:4"], [[5.5, 6]]),
        ("Errors\nhour,3,4\n1,5,6\n", ["p:3", "p:4"], [[5, 6]]),
        ("p:3\n1,5\n2\n", ["p:3"], [[1.5], [2]]),
        ("p:3\n1.234\n", ["p:3"], [[1.234]]),
        ("3;4\n1.234;0,5\n", ["p:3", "p:4"], [[1234, 0.5]]),
    ],
)
def test_tables_without_dates(text, columns, values, saved):
    record = to_record(Samples(saved(text)))
    assert (record["columns"], record["values"].tolist(), record["times"]) == (columns, values, None)


def test_remarks_are_left_out_with_a_note(saved, network):
    samples = Samples(saved(FRAME.assign(Remarks=["", "storm", "", ""]).to_csv()))
    assert_clean(samples)
    assert "'Remarks'" in samples.bind(network).notes[0]


def test_an_option_settles_what_is_ambiguous(saved):
    path = saved("date;3\n01/02/2020;1,234\n")
    with pytest.raises(InputError, match=r"row 2, column 2 .* 1234 or 1\.234.* decimal"):
        Samples(path)
    with pytest.raises(InputError, match=r"row 2, column 1 .* day_first"):
        Samples(path, decimal=",")
    for decimal, day_first, value, day in (
        (",", True, 1.234, "2020-02-01"),
        (".", False, 1234, "2020-01-02"),
    ):
        record = to_record(Samples(path, decimal=decimal, day_first=day_first))
        assert (record["values"], record["times"]) == (value, pd.Timestamp(day).timestamp())
    path = saved(excel(wind=FRAME, solar=2 * FRAME))
    with pytest.raises(InputError, match=r"'wind', 'solar'.* option sheet"):
        Samples(path)
    assert_clean(Samples(path, sheet="Wind"))


REFUSED = {
    "Title\n\np:3,p:99\n1,2\n": "row 3, column 2: .* no bus 99",
    "p:3,p:4\n1,\n\n3,\n": "row 1, column 2: p:4 is empty or NaN in 2 of 2 rows",
    "p:3,p:4\n1,2\n\n3,x\n": r"row 4, column 2 \(p:4\): 'x' is not a finite number",
    "p:3,p:4,note\n1,2,a\n\np:3,p:4,p:5\n1,2,3\n": "two headers, in rows 1 and 4",
    "time,p:3\n,kW\n2020-01-01,1\n": "not a column label",
    "time,p:3,3\n1,2,3\n": "row 1, column 3: duplicate column p:3, first given at .*column 2",
    "p:3,wind\n1,2\n": "row 1, column 2: 'wind' is not a column label",
    "wind,solar\n3,4\n5,6\n": "row 1, column 1: 'wind' is not a column label",
    "wind;solar\n3,5;4\n": "row 1, column 1: 'wind' is not a column label",
    "p:3 (kW)\n1\n": "not a column label",
    "q:3 (MW)\n1\n": "unit",
    "1.5,2.5\n3,4\n5,6\n": "row 1, column 1: '1.5' is not a column label",
    "2020-01-01,3\n2020-01-02,4\n": "row 1, column 1: '2020-01-01' is not a column label",
    "p:3,,p:4\n1,2.5,3\n": "column 2 has no heading",
    "3,4\n5,6,7,8\n": "row 2, column 4: .* decimal comma",
    "p:3;p:4\n1.5;2,5\n": "row 2, column 2 .* one decimal mark",
    "p:3\n1_000\n": "not a finite number",
    "p:3\n=1+1\n": "not a finite number",
    "p:3\n1e999\n": "not a finite number",
    "p:3\n1e30\n": "larger than any grid",
    'p:3,remarks\n1,"storm\n2,calm\n': "row 2: a quote is not closed",
    "p:3\n": "no rows",
    "time\n1\n": "no column of errors",
    " \n\n": "empty",
    "time,3\n2020-01-01,1\n2020-02-30,1\n": "row 3, column 1 .* not a time",
    "time,3\n2020-01-01,1\n,1\n": "row 3, column 1 .* empty",
    "time,3\n20-01-01,1\n20-01-02,1\n": "year first or last",
    b"PK\x03\x04 broken": "cannot be read as an Excel workbook",
    b"PAR1 broken": "cannot be read as a Parquet file",
    b"\xd0\xcf\x11\xe0": "Save it as plain .xlsx",
    gzip.compress(b"p:3\n1\n", mtime=0): "Unpack",
}


@pytest.mark.parametrize("content", REFUSED)
def test_bad_tables_are_named_with_their_place(content, saved, network):
    with pytest.raises(InputError, match=REFUSED[content]):
        Samples(saved(content)).bind(network)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("missing.csv",), "does not exist"),
        ((None,), "path"),
        ((np.ones((2, 2)),), "needs columns"),
        ((np.ones((2, 3)), [3, 4]), r"shape \(2, 3\)"),
        (([[1], [2, 3]], [3]), "one length"),
        ((np.ma.masked_equal([2, 2], 2), [3]), "column 1: p:3 is empty"),
        ((np.array([1j]), [3]), "not a finite number"),
        ((FRAME, [3, 4]), "own header"),
        ((FRAME > 0,), "not a finite number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Samples(*arguments)


@pytest.mark.parametrize("form", ["clean", "excel", "parquet"])
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_size_limits(form, limit, saved, monkeypatch):
    monkeypatch.setattr(table, limit, 2)
    with pytest.raises(InputError, match=f"more than 2 {limit[4:].lower()}"):
        Samples(saved(SAVED_AS[form]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_large_text_table_is_refused_before_it_is_read(encoding, saved, monkeypatch):
    path = saved(("Errors\n\np:3 p:4 p:5\n" + "1.25 2.5 3\r\n\r\n" * 40_000).encode(encoding))
    monkeypatch.setattr(table, "MAX_CELLS", 120_000)
    assert to_record(Samples(path))["values"].shape == (40_000, 3)
    monkeypatch.setattr(table, "MAX_CELLS", 119_999)
    monkeypatch.setattr(delimited, "read_text", pytest.fail)
    with pytest.raises(InputError, match="more than 119,999 cells"):
        Samples(path)


def test_small_files_that_unpack_to_too_much_are_refused(saved, monkeypatch):
    monkeypatch.setattr(packed, "MAX_BYTES", 2**20)
    workbook = io.BytesIO(SAVED_AS["excel"])
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**21))
    columns = pd.DataFrame({"p:3": np.zeros(2**18)}).to_parquet(use_dictionary=False)
    for content in (workbook.getvalue(), columns):
        with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
            Samples(saved(content))
    with pytest.raises(InputError, match="too long"):
        Samples(saved(pd.DataFrame({"p:3": ["1" * 1000] * 1000}).to_parquet()))


def test_a_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"ddsopf\[tables\]"):
        Samples(saved(SAVED_AS["excel"]))


def test_named_columns(saved):
    path = saved("Plants\n\nForecast (MW); BUS ;Power factor\n1,5;4;0,9\n")
    columns = read_columns(path, ("bus", "forecast"), ("power_factor", "error"))
    assert columns == {"forecast": [1.5], "bus": [4], "power_factor": [0.9]}
    for text, message in {
        "bus\n4\n": "no column forecast",
        "bus,forecast (kW)\n4,1\n": "column 2: .* not a known column",
        "bus,forecast,Bus\n4,1,4\n": "column 3: duplicate",
    }.items():
        with pytest.raises(InputError, match=message):
            read_columns(saved(text), ("bus", "forecast"))


def test_named_text_has_its_row_numbers(saved):
    frame = pd.DataFrame({"Kind": ["branch", " generator"], "row": [12, None], "why": ["storm", ""]})
    for source, first in ((frame, 1), (saved("Outages\n\n" + frame.to_csv()), 4)):
        named = read_named(source, one_of("kind", "row", "id"), "", others="remarks")
        assert (named.text("kind"), named.text("id"), named.unused) == (
            ["branch", "generator"],
            ["", ""],
            ("why",),
        )
        assert named.numbers(["row"], blanks=True)["row"] == pytest.approx([12, np.nan], nan_ok=True)
        assert f"row {first + 1}, column" in named.place(1, "row")


PIECES = [*",;\t\n\r\"' .:-/#()eTz09", "", "p:", "time", "nan", "1e400", "9" * 30, "²", "٣", "pm", "\0"]
EDIT = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES).map(str.encode) | st.binary())


@settings(derandomize=True, deadline=None, max_examples=600, database=None)
@given(form=st.sampled_from(list(SAVED_AS)), edits=st.lists(EDIT, min_size=1, max_size=4))
def test_mangled_tables_give_results_or_input_errors(form, edits, saved, network):
    content = SAVED_AS[form]
    content = content.encode() if isinstance(content, str) else content
    for place, removed, added in edits:
        start = int(place * len(content))
        content = content[:start] + added + content[start + removed :]
    with suppress(InputError):
        model = Samples(saved(content)).bind(network)
        assert np.isfinite(model.changes(model.draw(None, "design", 0, 3))).all()
