"""The shared way of opening tables, seen through the reader of strategies."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from epilib.readers import files, read_strategies

CLEAN = "strategy,cost,effect\nNo control,0,0.5\nDépistage,12000,1.125\nBoth,-1234.5,2\n"
ROWS = [["No control", 0, 0.5], ["Dépistage", 12000, 1.125], ["Both", -1234.5, 2]]
HEADER = ["strategy", "cost", "effect"]


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "icer.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_strategies(path, **keywords).to_numpy().tolist()

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac": CLEAN.replace("\n", "\r").replace("é", "e\u0301"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": "strategy;cost;effect\nNo control;0;0,5\nDépistage;12.000;1,125\n"
    "Both;-1.234,5;2",
    "thousands spaces": "strategy;cost;effect\nNo control;0 €;0,5\nDépistage;12\xa0000 €;1,125\n"
    "Both;−1\u202f234,5 €;2",
    "accounting": CLEAN.replace("12000", '"$12,000"').replace("-1234.5", '"($1,234.50)"'),
    "title": "Cost, effect and more by strategy\nExported,2024-01-02\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", ",\n,,,\n  \n"),
    "padded": CLEAN.replace(",", " , "),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "other names": CLEAN.replace("strategy,cost,effect", "SCENARIO,Total cost (USD),QALYs"),
    "write.csv": '"","strategy","cost","effect"\n"1","No control",0,0.5\n'
    '"2","Dépistage",1.2e+04,1.125\n"3","Both",-1234.5,2\n',
    "write.table with row names": '"cost" "effect"\n"No control" 0 0.5\n"Dépistage" 12000 1.125\n'
    '"Both" -1234.5 2\n',
    "aligned, with decimal commas": 'strategy   cost  effect\n"No control" 0 0,5\n'
    "Dépistage\t12000   1,125\n  Both -1234,5 2\n",
    "xlsx": workbook(
        notes=[["Read me"]], data=[["Title"], [], *([None, *r] for r in [HEADER, *ROWS])]
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_equals_the_clean_file(read, form):
    assert read(SAVED_AS[form]) == ROWS


def test_dataframes_are_read_and_left_alone():
    frame = pd.DataFrame(ROWS, columns=["Strategy", "Cost", "Effect"], index=[7, 3, 5])
    before = frame.copy()
    for given in frame, frame.set_index("Strategy"), frame.set_index("Strategy", drop=False):
        result = read_strategies(given)
        assert list(result) == HEADER and result.to_numpy().tolist() == ROWS
        assert result.cost.dtype == result.effect.dtype == float
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(ValueError, match="row 3: cost is empty"):
        read_strategies(frame.replace(12000, np.nan))


def test_names_stay_text_and_extra_columns_are_ignored(read):
    text = "strategy,cost,effect,incremental_cost,incremental_effect,icer,status\n"
    text += "NA,1,2,,,,ND\nNone,3,4,2,2,1,ND\n001,5,1,,,,D\n"
    assert read(text) == [["NA", 1, 2], ["None", 3, 4], ["001", 5, 1]]


def test_columns_are_named_outright(read):
    text = "plan,cost,price,qalys,effectiveness\nA,1,2,3,4\n"
    with pytest.raises(ValueError, match="qalys, effectiveness; name one with effect="):
        read(text)
    assert read(text, strategy="Plan", cost="price", effect="qalys") == [["A", 2, 3]]
    with pytest.raises(ValueError, match="Did you mean 'price'"):
        read(text, cost="prize")


def test_western_code_page_is_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="row 3.*'Dépistage'.*encoding="):
        assert read(CLEAN.replace("12000", "12\xa0000\xa0€").encode("cp1252")) == ROWS


@pytest.mark.parametrize(
    "name, encoding", [("Маски", "cp1251"), ("口罩", "gbk"), ("حجر", "cp1256")]
)
def test_other_code_pages_must_be_named(read, name, encoding):
    data = f"strategy,cost,effect\n{name},1,2\n".encode(encoding)
    with pytest.raises(ValueError, match=r"row 2 is not UTF-8.*encoding="):
        read(data)
    assert read(data, encoding=encoding) == [[name, 1, 2]]


@pytest.mark.parametrize(
    "content",
    [
        "strategy;cost;effect\nA;12.000;1\n",
        "strategy\tcost\teffect\nA\t12.000\t1\n",
        workbook(data=[HEADER, ["A", "12.000", 1]]),
    ],
    ids=["semicolons", "tabs", "text in a workbook"],
)
def test_an_ambiguous_mark_must_be_named(read, content):
    with pytest.raises(ValueError, match=r"row 2: cost is '12.000', which is ambiguous.*decimal="):
        read(content)
    assert read(content, decimal=",") == [["A", 12000, 1]]
    assert read(content, decimal=".") == [["A", 12, 1]]


@pytest.mark.parametrize(
    "content, row",
    [
        ("strategy,cost,effect\nA,12.000,1\n", ["A", 12, 1]),
        ('strategy,cost,effect\nA,"12,000",1\n', ["A", 12000, 1]),
        ("strategy;cost;effect\nA;151580;20,711\n", ["A", 151580, 20.711]),
        ("strategy;cost;effect;rate\nA;12.000;1;0,03\n", ["A", 12000, 1]),
        (workbook(data=[HEADER, ["A", 1.234, "2,5"]]), ["A", 1.234, 2.5]),
    ],
    ids=["plain CSV", "quoted", "ungrouped cost", "another column", "a stored number"],
)
def test_the_rest_of_the_file_settles_a_mark(read, content, row):
    assert read(content) == [row]


def test_a_sheet_is_chosen_by_name(read):
    data = workbook(base=[HEADER, ["A", 1, 2]], high=[HEADER, ["A", 3, 4]])
    with pytest.raises(ValueError, match=r"several sheets.*sheet=.*'base', 'high'"):
        read(data)
    assert read(data, sheet="High") == [["A", 3, 4]]


@pytest.mark.parametrize(
    "rows, message",
    [
        ("A,1,2\n\nA,3,4", "row 4 repeats the strategy 'A' of row 2"),
        ("A,1,2\nB,NA,4", "row 3: cost is 'NA'"),
        ("A,1,", "row 2: effect is empty"),
        ("A,1e999,2", "row 2: cost is '1e999'"),
        ("A,5%,2", "row 2: cost is '5%'"),
        (",1,2", "row 2 has no strategy"),
        ("A,1,000,2\nB,2,000,3", "row 2 has 4 cells where 3"),
        ("A,1,2\nB,1,2\nC,1", "row 4 has 2 cells where 3"),
        ('A,1.5,2.5\nB,"1,5",2', "row 3: cost is '1,5', but the decimal mark is '.'"),
        ('A,1,2\nB,1,"2\nC,3,4', "row 3 has a cell that does not end"),
        ("A,1,2\nB,3,4\nTotal,4,6", "row 4 is the total"),
        ("", "no rows below its header"),
    ],
)
def test_bad_rows_are_named(read, rows, message):
    with pytest.raises(ValueError, match=message):
        read("strategy,cost,effect\n" + rows)


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "binary file"),
        (SAVED_AS["xlsx"][:500], "no readable workbook"),
        (CLEAN.encode() + "é,1,2".encode("cp1252"), "row 5 is not UTF-8"),
    ],
    ids=["empty", "xls", "cut xlsx", "two encodings"],
)
def test_unreadable_files_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="there is no file"):
        read_strategies(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="table is 3; give a file's path or a DataFrame"):
        read_strategies(3)


def test_size_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(ValueError, match="50,000,001 bytes, past the size limit of 50 MB"):
        read_strategies(tmp_path / "large.csv")
    with zipfile.ZipFile(data := io.BytesIO(SAVED_AS["xlsx"]), "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet9.xml", bytes(50_000_000))
    with pytest.raises(ValueError, match=r"unpacks to .* past the size limit of 50 MB"):
        read(data.getvalue())
    monkeypatch.setattr(files, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="row 4 is past the size limit of 10 cells"):
        read(CLEAN)
