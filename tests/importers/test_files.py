import gzip
import io
import json
import zipfile
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from smilecraft.errors import TooLarge
from smilecraft.importers.options import Limits
from tests.importers.samples import (
    CONTEXT,
    PLAIN,
    QUOTES,
    assumed,
    only_chain,
    quotes_of,
    read,
    refusal,
    skipped,
)

FRAME = pl.read_csv(PLAIN.encode(), try_parse_dates=True)
RECORDS = pl.read_csv(PLAIN.encode()).to_dicts()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(corner=(0, 0), **tabs):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in tabs.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(corner[0] + number, corner[1], row)
    return buffer.getvalue()


def cells(frame):
    return [frame.columns, *frame.rows()]


def _nested():
    quotes = [{key: record[key] for key in FRAME.columns[3:]} for record in RECORDS]
    return {"underlying": "SPX", "as_of": "2023-03-14", "market": {"spot": 4001.5}, "quotes": quotes}


SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "cp1252": PLAIN.replace("4001.5", "€\xa04\xa0001.5").encode("cp1252"),
    "cp1251": ("Опционы на индекс, котировки закрытия\n" + PLAIN).encode("cp1251"),
    "old mac": PLAIN.replace("\n", "\r"),
    "windows": PLAIN.replace("\n", "\r\n"),
    "all quoted": FRAME.write_csv(quote_style="always"),
    "text quoted": FRAME.write_csv(quote_style="non_numeric", separator="|").replace("|", "| "),
    "excel hint": "sep=|\n" + PLAIN.replace(",", "|"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(chain=PLAIN, readme="Thank you for your order."),
    "parquet": parquet(FRAME),
    "parquet float32": parquet(
        FRAME.cast({pl.Float64: pl.Float32, pl.Date: pl.Datetime}).with_columns(tags=[1])
    ),
    "parquet decimals": parquet(FRAME.cast({pl.Float64: pl.Decimal(12, 3), pl.Int64: pl.Decimal(12, 3)})),
    "parquet categories": parquet(FRAME.cast({pl.String: pl.Categorical})),
    "parquet bytes": parquet(FRAME.cast({"root": pl.Binary}).with_columns(checksum=b"\xff\xfe")),
    "xlsx": workbook((2, 1), notes=[["Saved by the desk"]], chain=cells(FRAME)),
    "json": json.dumps(RECORDS),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json columns": json.dumps(
        {name: dict(enumerate(row[name] for row in RECORDS)) for name in FRAME.columns}
    ),
    "json split": json.dumps({"columns": FRAME.columns, "data": [list(row.values()) for row in RECORDS]}),
    "json snapshot": json.dumps(_nested()),
    "rows reversed": "\n".join(PLAIN.split()[:1] + PLAIN.split()[:0:-1]),
}


@pytest.fixture(scope="module")
def fingerprint():
    return only_chain(PLAIN).fingerprint()


@pytest.mark.parametrize("way", SAVED)
def test_the_same_data_saved_another_way_is_the_same_chain(way, fingerprint):
    chain = only_chain(SAVED[way])
    assert quotes_of(chain) == QUOTES
    assert chain.fingerprint() == fingerprint


@pytest.mark.parametrize(
    ("old", "new"), [("160.1", "160.2"), ("4001.5", "4001"), ("european", "american"), ("03-14", "03-15")]
)
def test_other_data_has_another_fingerprint(old, new, fingerprint):
    assert only_chain(PLAIN.replace(old, new)).fingerprint() != fingerprint


def test_a_code_page_is_reported_and_can_be_given():
    data = PLAIN.replace("SPX", "Ж").encode("cp1251")
    assert "cp1252" in assumed(read(data))["encoding"]
    assert only_chain(data, encoding="cp1251").underlying == "Ж"


def test_a_workbook_keeps_every_digit_and_its_row_numbers():
    rows = [
        ["expiry", "strike", "implied_vol"],
        [date(2023, 5, 19), 0.035123777453185, 0.1234567890123],
        ["end"],
    ]
    reading = read(workbook((4, 0), vols=rows), underlying="X", as_of="2023-03-14")
    quotes = reading.chains[0].quotes
    assert (quotes.strike[0], quotes.implied_vol[0], list(skipped(reading))) == (
        0.035123777453185,
        0.1234567890123,
        [7],
    )


EIGHTHS = pl.DataFrame({"strike": ["102,5"], "bid": [1.125], "ask": [1.375]})


@pytest.mark.parametrize("mark", [None, "comma"])
@pytest.mark.parametrize(
    "data",
    [
        json.dumps(EIGHTHS.to_dicts()),
        workbook(chain=cells(EIGHTHS)),
        parquet(EIGHTHS.cast({"bid": pl.Float32, "ask": pl.Decimal(6, 3)})),
    ],
    ids=["json", "xlsx", "parquet"],
)
def test_a_value_that_is_stored_as_a_number_has_no_digit_groups(data, mark):
    chain = only_chain(data, decimal_mark=mark, right="put", **CONTEXT)
    assert quotes_of(chain) == [(102.5, "put", 1.125, 1.375)]


def test_text_in_a_workbook_may_have_digit_groups():
    data = workbook(chain=[["strike", "bid", "ask"], ["1.125", "2,5", "2,6"]])
    assert quotes_of(only_chain(data, right="put", **CONTEXT)) == [(1125, "put", 2.5, 2.6)]


def test_a_workbooks_error_cells_are_said_to_be_taken_as_empty():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["strike", "ask", "bid"])
        sheet.write_row(1, 0, [100, 2])
        sheet.write_formula(1, 2, "=1/0", None, "#DIV/0!")
    reading = read(buffer.getvalue(), right="put", **CONTEXT)
    assert quotes_of(reading.chains[0]) == [(100, "put", 0, 2)]
    assert "taken as empty" in assumed(reading)["cell_ignored"]
    assert "cell_ignored" not in assumed(read(SAVED["xlsx"]))


def test_a_parquet_column_of_lists_keeps_its_position_and_nan_is_empty():
    nan = float("nan")
    frame = pl.DataFrame(
        {"a": [[1], [1]], "b": [100, nan], "c": [nan, nan], "d": [2, nan], "e": [3, nan]}, strict=False
    )
    reading = read(parquet(frame), columns="strike:2,bid:3,ask:4", right="put", **CONTEXT)
    assert (quotes_of(reading.chains[0]), skipped(reading)) == ([(100, "put", 0, 2)], {})


def test_a_parquet_time_keeps_its_zone():
    stamp = pl.datetime(2023, 3, 14, 14, 30, time_unit="ns", time_zone="America/Chicago")
    assert (
        only_chain(parquet(FRAME.with_columns(as_of=stamp))).as_of.isoformat() == "2023-03-14T19:30:00+00:00"
    )


def test_calls_and_puts_on_their_own_tabs_are_one_chain():
    tabs = {name: cells(FRAME.filter(right=name[:-1].lower()).drop("right")) for name in ("Calls", "Puts")}
    assert quotes_of(only_chain(workbook(**tabs))) == QUOTES


def test_a_zip_of_days_gives_each_and_as_of_picks_one():
    data = zipped(monday=PLAIN.replace("03-14", "03-13"), tuesday=PLAIN + "end")
    reading = read(data)
    assert [chain.as_of.day for chain in reading.chains] == [13, 14]
    assert [(entry.file, entry.line) for entry in reading.skipped] == [("tuesday.csv", 8)]
    assert quotes_of(only_chain(data, as_of="2023-03-13")) == QUOTES


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_lines_are_counted_through_blanks_and_breaks_inside_cells(ending):
    header, first, *rest = PLAIN.split()
    text = f'{header},note\n\n{first},"two\nlines"\n{rest[0].replace("50.6", "oops")},\n'
    assert skipped(read(text.replace("\n", ending))) == {5: "the bid 'oops' is not a number"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (parquet(FRAME.head(0)), "No quote could be read"),
        (b" \n,,\n", "empty"),
        (bytes(range(256)) * 4, "no known kind"),
        (SAVED["gzip"][:-20], "gzip is damaged"),
        (SAVED["zip"][:-30], "damaged"),
        (SAVED["parquet"][:-30], "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is damaged"),
        (SAVED["json"][:-9], "JSON is broken at line 1"),
        (SAVED["json"].replace("european", r"\ud800"), "half of a character"),
        ("[" * 100_000, "nested too deeply"),
        ('{"error": "forbidden"}', "no table"),
        (PLAIN.replace(",3900,put", ',"3900,put'), "line 3 is never closed"),
        (PLAIN.split()[0], "No quote could be read"),
        (gzip.compress(gzip.compress(gzip.compress(SAVED["gzip"]))), "archives of archives"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_an_unreadable_file_is_refused_with_the_cause(data, cause):
    assert cause in refusal(data).detail


@pytest.mark.parametrize("way", ["bom", "parquet", "xlsx", "json"])
@pytest.mark.parametrize("limit", ["rows", "columns"])
def test_rows_and_columns_are_limited_in_every_format(way, limit):
    with pytest.raises(TooLarge, match=f"limit of 5 {limit}"):
        read(SAVED[way], Limits(**{limit: 5}))


@pytest.mark.parametrize("way", ["gzip", "zip", "xlsx"])
def test_unpacked_bytes_are_limited(way):
    with pytest.raises(TooLarge, match="limit of 300 unpacked bytes"):
        read(SAVED[way], Limits(unpacked_bytes=300))


def test_limits_hold_for_a_zip_as_a_whole():
    data = zipped(monday=PLAIN.replace("03-14", "03-13"), tuesday=PLAIN)
    for limits in (Limits(rows=10), Limits(snapshots=1), Limits(sheets=1)):
        with pytest.raises(TooLarge):
            read(data, limits)


def test_one_far_off_cell_does_not_make_a_workbook_fill_the_memory():
    with pytest.raises(TooLarge):
        read(workbook((1_000_000, 400), far=[[1]]))


@pytest.mark.parametrize("note", ["x" * 60, '"x, ' + "x" * 56 + '"'], ids=["plain", "quoted"])
def test_a_long_file_loses_no_row_and_no_line_number(note):
    rows = [f"{strike},1,2,{note}" for strike in range(1, 45_001)]
    reading = read("\n".join(["strike,bid,ask,note", *rows, "end"]), right="put", **CONTEXT)
    assert reading.chains[0].quotes.strike.tolist() == list(range(1, 45_001))
    assert list(skipped(reading)) == [45_002]
