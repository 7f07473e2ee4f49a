"""Case counts in long and wide tables, by steps or by dates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epilib import Grid, Regions, read_counts

pytestmark = pytest.mark.filterwarnings("ignore:.*are taken as regions")
NAN = np.nan
COUNTS = [[3, 1], [5, NAN], [NAN, NAN], [NAN, 0]]
LONG = "time,region,count\n0,01,3\n0,NA,1\n3,NA,0\n1,01,5\n"
FRAME = pd.DataFrame(COUNTS, pd.date_range("2024-02-27", periods=4), ["01", "NA"])


@pytest.fixture
def read(tmp_path):
    def read(table, **keywords):
        if isinstance(table, str):
            (tmp_path / "cases.csv").write_text(table, encoding="utf-8")
            table = tmp_path / "cases.csv"
        return read_counts(table, **keywords)

    return read


LAYOUTS = {
    "long": LONG,
    "long, more columns": "Cases;Deaths;FIPS;Day\n3;0;01;0\n1;0;NA;0\n0;0;na;3\n5;1;1;1\n",
    "long from R": '"","date","county","n"\n"1",2024-02-27,"01",3\n"2",2024-02-27,"NA",1\n'
    '"3",2024-02-28,"01",5\n"4",2024-02-28,"NA",NA\n"5",2024-03-01,"NA",0\n',
    "wide": "Daily cases\n\nstep,01,NA\n0,3,1\n1,5,\n3,NA,0\n",
    "wide, notes and totals": "t,01,NA,Total,Notes\n0,3,1,4,\n1,5,-,5,late\n3,,0,0,\nTotal,8,1,9,",
    "wide from R": '"01" "NA"\n"2024-02-27" 3 1\n"2024-02-28" 5 NA\n"2024-03-01" NA 0\n',
    "wide, a DataFrame": FRAME,
    "long, a DataFrame": FRAME.rename_axis(index="date", columns="region").stack().to_frame("n"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_counts(read, layout):
    counts = read(LAYOUTS[layout])
    expected = xr.DataArray(COUNTS, {"time": range(4), "region": ["01", "NA"]})
    xr.testing.assert_equal(counts, expected)
    assert counts.time.dtype.kind == "i"


def test_dates_in_a_workbook(tmp_path):
    FRAME.to_excel(tmp_path / "cases.xlsx")
    counts = read_counts(tmp_path / "cases.xlsx")
    np.testing.assert_array_equal(counts, COUNTS)
    assert (counts.start, counts.step_days) == ("2024-02-27", 1)


@pytest.mark.parametrize(
    "first, second",
    [
        ("2024-01-02T00:00:00Z", "2024-01-13 23:30"),
        ("20240102", "20240113"),
        ("2024/1/2", "2024/1/13"),
        ("02/01/2024", "13/01/2024"),
        ("02.01.2024", "13.01.2024"),
        ("1/2/24", "1/13/24"),
        ("2-Jan-24", '"January 13, 2024"'),
    ],
)
def test_dates_that_have_one_reading(read, first, second):
    counts = read(f"date,A\n{first},1\n{second},2\n")
    assert counts.attrs["start"] == "2024-01-02" and counts.sel(time=11).item() == 2


def test_ambiguous_dates_need_dayfirst(read):
    text = "date,A\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(ValueError, match=r"row 2: the date '01/02/2024' is ambiguous.*dayfirst="):
        read(text)
    assert read(text, dayfirst=True).time[-1] == 29
    assert read(text, dayfirst=False).time[-1] == 1


def test_start_and_step_days(read):
    text = "week,A\n2024-01-08,1\n2024-01-22,2\n"
    counts = read(text, start="2024-01-01", step_days=7)
    assert counts.time.values.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(counts[:, 0], [1, NAN, 2])
    assert read(text, start=pd.Timestamp("2024-01-07")).time[0] == 1
    assert read("day,A\n1,5\n2,6\n", start=1).time.values.tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"row 2.*no whole number of steps of 7 days"):
        read(text, start="2024-01-02", step_days=7)
    with pytest.raises(ValueError, match=r"row 2.*start="):
        read(text, start="2024-01-09")
    with pytest.raises(ValueError, match="counts steps"):
        read(LONG, start="2024-01-01")


def test_a_space_orders_and_checks_the_regions(read):
    space = Regions(["02", "03", "01"])
    for text in "time,name,code,cases\n0,a,1,7\n0,b,2,8\n", "time,X01,X02\n0,7,8\n":
        counts = read(text, space=space)
        assert counts.region.values.tolist() == ["02", "03", "01"]
        np.testing.assert_array_equal(counts, [[8, NAN, 7]])
    with pytest.raises(ValueError, match="row 3 has the unknown region 'NA'"):
        read(LONG, space=space)
    with pytest.raises(ValueError, match="does not suit Grid"):
        read(LONG, space=Grid(2))


def test_one_region_needs_no_column(read):
    counts = read("day,cases\n0,4\n1,6\n", space=Regions(["Town"]))
    assert counts.sel(region="Town").values.tolist() == [4, 6]


def test_columns_are_named_outright(read):
    text = "zeit,gebiet,krank,tot\n0,7,10,1\n0,8,20,2\n"
    counts = read(text, time="zeit", region="gebiet", count="tot")
    assert counts.sel(time=0).to_series().to_dict() == {"7": 1, "8": 2}
    with pytest.raises(ValueError, match=r"no time column.*time="):
        read(text)
    with pytest.raises(ValueError, match=r"no count column.*count="):
        read(text, time="zeit", region="gebiet")


def test_grids(read):
    text = "time,row,column,cases\n0,1,2,4\n1,2,1,6\n"
    counts = read(text)
    assert counts.dims == ("time", "row", "column") and counts.row.values.tolist() == [1, 2]
    np.testing.assert_array_equal(counts, [[[NAN, 4], [NAN, NAN]], [[NAN, NAN], [6, NAN]]])
    larger = read(text, space=Grid(3, 4))
    assert larger.shape == (2, 3, 4) and larger.sel(time=1, row=2, column=1) == 6
    with pytest.raises(ValueError, match=r"row 3 has the cell \(2, 1\), which is off the grid"):
        read(text, space=Grid(1, 2))


@pytest.mark.parametrize(
    "text, message",
    [
        (LONG + "1,01,6", "row 6 repeats the time and place of row 5"),
        (LONG + "2,01,-6", "row 6: the count is '-6', which is negative"),
        (LONG + "2,01,many", "row 6: the count is 'many'"),
        (LONG + "2.5,01,6", "row 6: the time is '2.5'"),
        (LONG + "-1,01,6", "row 6: the time -1 is not within"),
        (LONG + "2,,6", "row 6 has no region"),
        ("2024-01-01,1,2\n2024-01-02,3,4", "has no header"),
        ("time,A,A\n0,1,2", "header repeats the region 'A'"),
        ("date,A\n2024-02-28,1\n2024-02-30,1", "row 3: the time is '2024-02-30'"),
        ("date,A\n13/01/2024,1\n01/14/2024,1", "row 3: the time is '01/14/2024'"),
        ("date,A\n45293,1", "row 2: the date 45293 is a spreadsheet's serial number"),
        ("time,row,column,count\n0,0,1,1", "row 2 has the cell"),
        ("time,row,column,count\n0,1,1,1\n900000,10,10,1", "past the size limit.*row 3"),
    ],
)
def test_bad_rows_are_named(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
