import zipfile

import numpy as np
import openpyxl
import pytest

from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs import parse_numbers, read_table, read_text
from mosaik_dr.inputs.limits import MAX_FILE_BYTES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_the_same_in_any_encoding(write, encoding):
    assert read_text(write("name = 'Müller €'\r\nb = 1\r", encoding=encoding)) == "name = 'Müller €'\nb = 1\n"


def test_other_scripts_need_their_encoding(write):
    path = write("a\nНагрузка", encoding="cp1251")
    with pytest.raises(InputError, match=r"line 2 .*`encoding`"):
        read_text(path)
    assert read_text(path, "cp1251") == "a\nНагрузка"


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\x00\x01\x02\xff" * 9, "binary"), (b"\x1f\x8b\x08", "gzip"), ("ü\n".encode() + b"\xff", "line 2")],
)
def test_bytes_that_are_not_text_are_refused(write, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_text(write(content))


def test_missing_file_and_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


def test_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "huge.csv")


def test_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("mosaik_dr.inputs.workbook.MAX_FILE_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    with pytest.raises(InputError, match="unpacks"):
        read_table(tmp_path / "a.xlsx")


def test_one_very_wide_row_counts_for_all_rows(write):
    with pytest.raises(InputError, match="limit"):
        read_table(write(["a," * 20_000, *["1"] * 3000]))


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_header_is_found_below_titles(write, separator):
    rows = ["My homes", "", "Home, Bus ,ev_kw", "A,3,", ",,", "B,4,7.4", "Total,7,7.4"]
    table = read_table(write([row.replace(",", separator) for row in rows]), ["bus", "home"])
    assert table.to_dict("index") == {
        4: {"Home": "A", "Bus": "3", "ev_kw": ""},
        6: {"Home": "B", "Bus": "4", "ev_kw": "7.4"},
    }


@pytest.mark.parametrize(
    "rows", [["bus", "1", "2"], ["home,devices", "1,ev;pv", "2,ev;pv"], ["home", "Home 1", "Home 2"]]
)
def test_separators_inside_cells_do_not_split_them(write, rows):
    table = read_table(write(rows), ["bus", "home"])
    assert [",".join(row) for row in table.to_numpy()] == rows[1:]


def test_workbook_gives_the_same_cells_and_skips_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Homes")
    for row in (["Title"], [], ["bus", "kw"], [3.0, 1.234], [4, None]):
        sheet.append(row)
    book.save(tmp_path / "homes.xlsx")
    table = read_table(tmp_path / "homes.xlsx", ["bus"])
    assert table["bus"].to_dict() == {4: "3", 5: "4"}
    np.testing.assert_array_equal(parse_numbers(table["kw"]), [1.234, np.nan])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "homes.xlsx")
    with pytest.raises(InputError, match="`sheet`"):
        read_table(tmp_path / "homes.xlsx")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["bus,kw", "1,7,4"], "line 2 has more cells"),
        (["bus,kw,KW", "1,2,3"], "'kw' 2 times"),
        (["node,kw", "1,2"], "named 'bus'"),
        (["bus,kw", '1,"2', "3,4"], "line 2 opens a quote"),
        (["bus,kw", ",(W)", "3,4"], "line 2 holds units"),
        ([""], "empty"),
    ],
)
def test_malformed_tables_are_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_table(write(rows), ["bus"])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,5", "1.234", ""], [1.5, 1234, np.nan]),
        (["1.5", "1,234", "n/a"], [1.5, 1234, np.nan]),
        (["1 234,5", "−2", "1e3"], [1234.5, -2, 1000]),
        (["0,123", "1,234"], [0.123, 1.234]),
    ],
)
def test_the_column_settles_its_decimal_mark(write, cells, numbers):
    table = read_table(write(["bus;x", *[f"1;{cell}" for cell in cells]]))
    np.testing.assert_array_equal(parse_numbers(table["x"]), numbers)


@pytest.mark.parametrize("cells", [["1", "1.234"], ["1.5", "2,5"], ["1", "inf"], ["1", "1e999"], ["1", "7 kW"]])
def test_doubtful_numbers_are_refused_with_their_line(write, cells):
    table = read_table(write(["bus;x", *[f"1;{cell}" for cell in cells]]))
    with pytest.raises(InputError, match=f"data.csv: line 3, column 'x': '{cells[1]}'"):
        parse_numbers(table["x"])
