"""Counts as agencies publish them: roles, calendars, corrections, selections and sums."""

import bz2
import datetime
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epilib import Regions, read_counts
from epilib.core.spaces import OnePopulation
from epilib.readers import dates, files

NAN = np.nan
# test_readers_misreadings.py checks the warning about the columns of a wide table.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*are taken as regions")
quietly = pytest.mark.usefixtures("no_warnings")


@pytest.fixture
def no_warnings():
    warnings.simplefilter("ignore")


def flat(counts):
    """The counts of each place in turn, with None for a gap."""
    return [None if np.isnan(value) else value for value in counts.values.T.ravel()]


def daily(first, **regions):
    days = pd.date_range(first, periods=len(next(iter(regions.values()))))
    wide = pd.DataFrame(regions, days.rename("date")).rename_axis(columns="region")
    return wide.stack().dropna().rename("cases").reset_index()


@pytest.mark.parametrize(
    "text",
    [
        "date,cases,deaths|2031-03-01,10,0|2031-03-02,14,1|2031-03-03,21,2",
        "Datum;Todesfälle;Fälle|1. März 2031;0;10|2. März 2031;1;14|3. März 2031;2;21",
        "fecha,casos,xyz|31 de marzo de 2031,10,7|1 de abril de 2031,14,8|2 de abril de 2031,21,9",
        "date,cases (per 100k),cases,notes|2031-03-01,.1,10,|2031-03-02,.2,14,ok|2031-03-03,1,21,",
        "time,date,cases|08:00,2031-03-01,10|09:30,2031-03-02,14|08:00,2031-03-03,21",
        "day,month,year,cases|31,3,2031,10|1,4,2031,14|2,4,2031,21",
        "année;mois;jour;cas|2030;déc.;31;10|2031;janvier;1;14|2031;janvier;2;21",
        "date,day,month,year,cases|31/03/2031,31,3,2031,10|1/4/2031,1,4,2031,14|2/4/2031,2,4,2031,21",
        "year,week,cases|2031,1,21|2030,52,14|2030,51,10",
        "Meldejahr;Meldewoche;Fälle|2020;52;10|2020;53;14|2021;W01;21",
        "week,cases,tests|203052,10,1|203101,14,1|203102,21,1",
        "year_week,cases,tests|2020-52,10,1|2020-53,14,1|2021-01,21,1",
        "Woche,cases,tests|KW 52/2030,10,1|KW 1/2031,14,1|KW 2/2031,21,1",
        "year,month,cases|2030,Nov,10|2030,Dec,14|2031,Jan,21",
        "updated,period,cases|2031-04-01,2031-03-01,10|2031-04-01,2031-03-02,14|"
        "2031-04-01,2031-03-03,21",
    ],
)
def test_one_series(file, text):
    counts = read_counts(file(text))
    assert counts.dims == ("time",)
    assert counts.to_series().to_dict() == {0: 10, 1: 14, 2: 21}


def test_a_lone_column_of_counts_is_a_region_unless_the_space_has_none(file):
    path = file("date,cases|2031-03-01,10|2031-03-02,14")
    assert read_counts(path).region.values.tolist() == ["cases"]
    for keywords in {"space": OnePopulation()}, {"region": False}:
        assert read_counts(path, **keywords).to_series().to_dict() == {0: 10, 1: 14}


def test_one_population_takes_one_region_or_their_sum(file, answered):
    space = OnePopulation()
    for text in "day,A,B|0,1,2|1,4,5", "day,region,cases|0,A,1|0,B,2|1,A,4|1,B,5":
        first = answered(
            "no space.*sum_over='region'", {"only": "A"}, read_counts, file(text), space=space
        )
        assert first.values.tolist() == [1, 4]
        assert read_counts(file(text), space=space, sum_over="region").values.tolist() == [3, 9]


def test_several_measures_give_a_dataset(file):
    path = file("date,region,cases,deaths|2031-03-01,A,10,0|2031-03-02,A,14,1|2031-03-02,B,3,")
    both = read_counts(path, count=["cases", "deaths"])
    assert flat(both.cases) == [10, 14, None, 3] and flat(both.deaths) == [0, 1, None, None]
    assert both.attrs == both.deaths.attrs and both.attrs["start"] == "2031-03-01"
    assert "time: 'date'; region: 'region'; count: 'cases', 'deaths'" in both.attrs["read"]
    assert list(read_counts(path, count=["deaths"])) == ["deaths"]


@pytest.mark.parametrize(
    "text",
    [
        "Region,Lat,Long,3/13/31,3/14/31|A,10.5,20.5,1,4|B,11.5,21.5,0,2",
        "Cases by day|,2031-03-14,2031-03-13|A,4,1|B,2,0",
        "name,X2031.03.13,X2031.03.14,Total|A,1,4,5|B,0,2,2",
        "name,20310313,20310314|A,1,4|B,0,2",
    ],
)
def test_dates_across_the_columns(file, text):
    counts = read_counts(file(text))
    assert counts.region.values.tolist() == ["A", "B"] and flat(counts) == [1, 4, 0, 2]
    assert counts.start == "2031-03-13"


def test_the_row_numbers_of_r_are_steps(file):
    with pytest.warns(UserWarning, match="each row is taken as a step"):
        counts = read_counts(file('"101" "102"|"1" 0 2|"2" 3 5|"3" 4 8'))
    assert counts.time.values.tolist() == [0, 1, 2] and counts.sum() == 22


def test_a_column_of_unusual_name_has_a_role_only_if_no_other_can(file):
    with pytest.warns(UserWarning, match="'gebiet' is taken as the region.*region='gebiet'"):
        assert flat(read_counts(file("day,gebiet,cases|0,7,1|0,8,2|1,7,3"))) == [1, 3, 2, None]


def test_weeks_begin_where_the_calendars_say():
    for year in range(1990, 2040):
        for week in 1, 52:
            monday = datetime.date.fromisocalendar(year, week, 1)
            assert dates.week_start(year, week, "iso") == monday.toordinal()
    long = [year for year in range(2000, 2030) if dates.week_start(year, 53, "mmwr")]
    assert long == [2003, 2008, 2014, 2020, 2025]


def test_iso_and_mmwr_weeks(file, answered):
    path = file("year,week,cases|2025,52,5|2026,1,9")  # 2025 has 53 MMWR weeks, and 52 ISO weeks
    iso = answered("ISO and MMWR weeks give other steps", {"weeks": "iso"}, read_counts, path)
    mmwr = read_counts(path, weeks="mmwr")
    assert (flat(iso), iso.start, iso.step_days) == ([5, 9], "2025-12-22", 7)
    assert (flat(mmwr), mmwr.start) == ([5, None, 9], "2025-12-21")
    assert read_counts(path, weeks="iso", step_days=1).dropna("time").time.values.tolist() == [0, 7]
    assert flat(read_counts(file("MMWR year,MMWR week,cases|2025,52,5|2026,1,9"))) == flat(mmwr)

    path = file("y,w,cases|2030,52,5|2031,1,9")
    alike = read_counts(path, time=("y", "w"), start="2030-W50")
    assert alike.time.values.tolist() == [2, 3] and "start" not in alike.attrs
    answered(
        "other dates", {"weeks": "iso"}, read_counts, path, time=("y", "w"), start="2030-12-16"
    )


def test_provinces_are_summed_into_countries(file, answered):
    path = file(
        "Province/State,Country/Region,1/22/20,1/23/20|,Chad,0,1|ON,Canada,1,2|QC,Canada,0,3"
    )
    answer = {"sum_over": "Province/State"}
    found = answered(
        "in 'Province/State'.*sum_over", answer, read_counts, path, region="Country/Region"
    )
    assert found.to_pandas().to_dict("list") == {"Chad": [0, 1], "Canada": [1, 5]}


def test_nothing_makes_january_come_first(file, answered):
    rows = "2024,1,15|2023,51,12|2023,52,13"
    with pytest.warns(UserWarning, match="left out as a total"):
        found = read_counts(file(f"year,week,cases|{rows}|Total,104,40"))
    assert found.values.tolist() == [12, 13, 15]
    answer = {"time": ("flu_year", "week")}
    found = answered("years of the weeks", answer, read_counts, file(f"flu_year,week,cases|{rows}"))
    assert found.values.tolist() == [12, 13, 15]
    months = file("month,cases|2021-01,15|2020-11,12|2020-12,13")
    found = answered("no time column", {"time": "month"}, read_counts, months)
    assert found.values.ravel().tolist() == [12, 13, 15]
    for text, message in {
        f"year,week,cases|{rows}|2023,500,1": "no ISO or MMWR week",
        "year,month,day,cases|2023,4,1,15|2023,3,30,12|2023,3,311,13": "2023-3-311",
        "season,week,cases|2023/24,1,15|2023/24,51,12|2023/24,52,13": "January would come first",
    }.items():
        with pytest.raises(ValueError, match=message):
            read_counts(file(text))


def test_weeks_that_can_be_steps_stay_steps(file):
    for text in "year,week,cases|2030,10,5|2030,11,9", "year,week,cases|2030,10,5|2031,11,9":
        assert read_counts(file(text)).time.values.tolist() == [10, 11]


@pytest.mark.parametrize("mark", ["<5", "< 10", "≤5", "1-4", "*", "[c]", "..", "Suppressed"])
def test_withheld_counts_are_gaps(file, mark):
    for text in f"day,Port,Hill|0,12,{mark}", f"day,region,cases|0,Port,12|0,Hill,{mark}":
        with pytest.warns(UserWarning, match="'Hill' are withheld") as caught:
            assert flat(read_counts(file(text))) == [12, None]
        assert repr(mark) in str(caught[-1].message) and caught[-1].filename == __file__


@pytest.mark.parametrize(
    "text, message",
    [
        ("day,Total,A,B|0,3,1,2|1,7,3,4", "left out 'Total'"),
        ("day,A,B,remarks|0,1,2,late|1,3,4,", "left out 'remarks'"),
        ("day,A,B|Insgesamt,4,6|0,1,2|1,3,4", "row 2 is called 'Insgesamt'"),
        ("day,region,cases|0,All,3|0,A,1|0,B,2|1,A,3|1,All,7|1,B,4", "'All'.*1 more"),
        ("day,code,name,cases|0,A,a,1|0,B,b,2|0,,Total,3|1,A,a,3|1,B,b,4", "row 4 is called"),
        ("day,region,cases (thousands)|0,A,.001|0,B,.002|1,A,.003|1,B,.004", "multiplied by 1,000"),
    ],
)
def test_what_is_left_out_or_rescaled_is_reported(file, text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        counts = read_counts(file(text))
    assert flat(counts) == [1, 3, 2, 4] and str(caught[0].message) in counts.attrs["read"]


def test_a_total_under_another_name_is_pointed_out(file):
    with pytest.warns(UserWarning, match="'England' are the sum of all the others"):
        read_counts(file("day,England,A,B|0,3,1,2|1,7,3,4|2,9,8,1"))


def test_a_column_of_broken_formulas_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in ["day", "A", "B"], [0, 1, "#REF!"], [1, 2, "#REF!"]:
        book.active.append(row)
    book.save(path := tmp_path / "cases.xlsx")
    with pytest.raises(ValueError, match="row 2: the count of B is '#REF!', a spreadsheet's error"):
        read_counts(path)
    assert flat(read_counts(path, only=["A"])) == [1, 2]


def test_negative_corrections(file, answered):
    path = file("day,region,cases|0,A,12|1,A,-3|2,A,15")
    assert flat(answered("row 3.*negative='keep'", {"negative": "missing"}, read_counts, path)) == [
        12,
        None,
        15,
    ]
    kept = read_counts(path, negative="keep")
    assert (
        flat(kept) == [12, -3, 15]
        and "-3 of the total count of 24 (-12.5%), are kept in 'A'" in kept.attrs["read"]
    )
    assert flat(read_counts(path, between=(2, None))) == [15]


def test_running_totals(answered):
    table = daily("2031-03-01", A=[2, 5, 4, 9], B=[NAN, 1, NAN, 6], C=[0, 0, 1, 1])
    with pytest.warns(UserWarning, match="3 running totals have no total just before them"):
        new = answered(
            "running total falls", {"negative": "missing"}, read_counts, table, cumulative=True
        )
    assert_array_equal(new.sel(region=[*"ABC"]).T, [[NAN, 3, NAN, 5], [NAN] * 4, [0, 0, 1, 0]])
    assert new.attrs["cumulative"] is True

    keywords = {"cumulative": True, "negative": "keep", "absent": "zero"}
    with pytest.warns(UserWarning, match="1 running totals"):
        whole = read_counts(table, **keywords).sel(region=[*"ABC"])
    assert_array_equal(whole.T, [[NAN, 3, -1, 5], [0, 1, 0, 5], [0, 0, 1, 0]])
    last = read_counts(table, between=("2031-03-04", None), **keywords)
    assert flat(last.sel(region=[*"ABC"])) == [5, 5, 0] and last.start == "2031-03-04"


@quietly
def test_a_running_total_closes_the_days_that_it_adds(file):
    path = file("date,total_cases,new_cases|2031-03-01,1,1|2031-03-08,3,1|2031-03-15,9,2")
    counts = read_counts(path, cumulative=True, start="2031-03-01")
    assert counts.dropna("time").to_series().to_dict() == {1: 2, 8: 6} and counts.window == 7
    assert flat(read_counts(path, cumulative=True, step_days=7)) == [None, 2, 6]
    steps = read_counts(file("day,cases|0,1|5,3|10,9"), cumulative=True, region=False)
    assert steps.dropna("time").to_series().to_dict() == {1: 2, 6: 6} and steps.window == 5


def test_a_name_like_a_running_total_warns(file):
    path = file("day,region,cumulative cases|0,A,1|1,A,3")
    with pytest.warns(UserWarning, match="cumulative=True"):
        read_counts(path, count="cumulative cases")
    assert flat(read_counts(path, count="cumulative cases", cumulative=False)) == [1, 3]


def test_some_regions_and_dates_are_taken():
    table = daily("2031-03-01", A=[1, 3, 5], B=[2, 4, 6], C=["x", "y", -1])
    counts = read_counts(table, only=["b"], between=("2031-03-02", datetime.date(2031, 3, 2)))
    assert flat(counts) == [4] and counts.start == "2031-03-02"
    assert "not asked for: 'A', 'C'" in counts.read and "8 of the total count of 12" in counts.read
    assert flat(read_counts(table, only={"region": ["A", "B"]})) == [1, 3, 5, 2, 4, 6]


def test_days_are_summed_into_weeks():
    table = daily("2031-03-01", A=range(17), B=[1] * 10 + [NAN] + [1] * 6)
    with pytest.warns(UserWarning) as caught:
        counts = read_counts(table, sum_days=7, start="2031-02-24")
    assert "'2031-03-01', '2031-03-02', '2031-03-17', which fill no whole" in str(caught[0].message)
    assert "1 sums lack some of their days" in str(caught[1].message)
    assert_array_equal(counts.sel(time=[7, 14]).T, [[35, 84], [7, NAN]])
    assert counts.count() == 3 and (counts.window, counts.step_days) == (7, 1)
    weekly = read_counts(table, sum_days=7, step_days=7, absent="zero", between=(None, "20310314"))
    assert flat(weekly) == [21, 70, 7, 6] and (weekly.window, weekly.step_days) == (1, 7)


@quietly
@pytest.mark.parametrize("seed", range(8))
def test_totals_and_new_counts_give_the_same_sums(seed):
    random = np.random.default_rng(seed)
    new = random.poisson(0.7, (40, 4))
    days, skipped = int(random.integers(1, 9)), int(random.integers(1, 9))
    first = pd.Timestamp("2031-03-01") + pd.Timedelta(days=skipped)
    periods = (40 - skipped) // days
    expected = new[skipped:][: periods * days].reshape(periods, days, 2, 2).sum(axis=(1, 3))
    shown = new > 0
    shown[:, 0] = True  # the others have a row only where something happened
    for values, cumulative in (new, False), (new.cumsum(axis=0), True):
        table = daily(
            "2031-03-01", **dict(zip("abcd", np.where(shown, values, NAN).T, strict=True))
        )
        counts = read_counts(
            table.sample(frac=1, random_state=seed),
            space=Regions(["N", "S"]),
            region_of=dict(zip("abcd", "NNSS", strict=True)),
            between=(first, None),
            sum_days=days,
            step_days=days,
            absent="zero",
            cumulative=cumulative,
        )
        assert_array_equal(counts, expected)


def test_districts_are_summed_into_regions(file):
    path = file("day,district,state,cases|0,a,N,1|0,b,N,2|0,a,S,4|1,a,N,8|1,a,S,16")
    with pytest.warns(UserWarning, match="1 sums lack some of their parts.*absent='zero'"):
        assert flat(read_counts(path, region="state", sum_over="district")) == [3, None, 4, 16]
    path = file("day,01,02,03|0,1,2,4")
    assert flat(read_counts(path, region_of=pd.Series({1: "N", 2: "N", 3: None}))) == [3]
    with pytest.warns(UserWarning, match="region_of has '4', which the table lacks"):
        assert flat(read_counts(path, region_of={1: "N", 2: "N", 3: "S", 4: "S"})) == [3, 4]


def test_codes_are_matched_only_as_the_user_says(file, answered):
    path = file("day,state,fips,cases|0,Alaska,2,5|0,Alabama,01,7|0,Guam,66,1")
    space = Regions(["01000", "02000"])
    with pytest.raises(ValueError, match=r"unknown region '2'.*region_of="):
        read_counts(path, space=space)
    keywords = {"space": space, "region_of": lambda code: f"{int(code):02}000"}
    with pytest.warns(UserWarning, match="left out 1 of the total count of 13 .* unknown: '66'"):
        assert flat(
            answered(r"'66000' \(from '66'\)", {"unknown": "drop"}, read_counts, path, **keywords)
        ) == [7, 5]
    with pytest.raises(ValueError, match="row 2: region_of fails on 'Alaska'"):
        read_counts(path, region="state", **keywords)


@quietly
@pytest.mark.parametrize(
    "text, keywords, message, answer, expected",
    [
        ("day,admitted,tests|0,10,200|1,14,260", {}, "measures, not regions",
         {"count": "admitted"}, [10, 14]),
        ("day,cases,new_cases|0,1,2", {}, "count: cases, new_cases", {"count": "cases"}, [1]),
        ("day,region,a,b|0,A,1,2|0,B,3,4", {}, "no count column.*'a', 'b'", {"count": "a"}, [1, 3]),
        ("zeit,A|0,5|1,7", {}, "no time column", {"time": "zeit"}, [5, 7]),
        ("onset,seen,cases|2031-03-01,2031-03-04,1|2031-03-02,2031-03-04,3|"
         "2031-03-02,2031-03-05,4", {}, "could be the time: onset, seen",
         {"time": "onset", "sum_over": "seen", "absent": "zero"}, [1, 7]),
        ("id,day,cases|7,0,1|8,1,2|9,2,4", {}, "region=False", {"region": False}, [1, 2, 4]),
        ("day,weekday,cases|0,Mon,1|1,Tue,2", {}, "region=False", {"region": False}, [1, 2]),
        ("day,region,age,cases|0,A,0-9,1|0,A,10+,2", {}, "differ in 'age'.*only=.*sum_over=",
         {"only": {"age": "0-9"}}, [1]),
        ("day,region,district,cases|0,A,a,1|0,A,b,2", {}, "differ in 'district'",
         {"region": "district"}, [1, 2]),
        ("day,county,fips,cases|0,A,101,4|0,Unknown,,1", {}, "row 3 .* column 'fips'",
         {"unknown": "drop"}, [4]),
        ("day,cases|0,4", {"space": Regions(["A", "B"])}, "totals of all regions",
         {"space": None}, [4]),
        ("time,cases|203052,1|203101,2", {}, "year with its week", {"weeks": "iso"}, [1, 2]),
        ("date,A|2031-03-01,1|2031-03-02,2", {"start": "2031-03-02"}, "between=",
         {"between": ("2031-03-02", None)}, [2]),
        ("date,A|2031-03-01,1|2031-03-02,2", {"step_days": 2}, "sum_days=", {"sum_days": 2}, [3]),
        ("day,A|0,950|1,1.234", {}, "ambiguous", {"decimal": ","}, [950, 1234]),
        ("date,tests|1/2/2031,-1|2/2/2031,4", {"dayfirst": True}, "negative='missing'",
         {"negative": "missing"}, [None, 4]),
    ],
)  # fmt: skip
def test_a_keyword_settles_each_ambiguity(
    file, answered, text, keywords, message, answer, expected
):
    assert flat(answered(message, answer, read_counts, file(text), **keywords)) == expected


@pytest.mark.parametrize(
    "text, keywords, message",
    [
        ("0.0,300.0|1.0,320.0", {}, "has no header"),
        ("0,A,1|1,A,3", {}, "has no header"),
        ("A,2031-03-01,1|A,2031-03-02,3", {}, "has no header"),
        ("season,week,cases|2030/31,52,1|2030/31,1,2", {}, "falls from 52 to 1"),
        ("month,day,cases|4,2,1|3,30,2", {}, "months and their days, and no years"),
        ("year,week,cases|2030,53,1|2031,1,2", {}, "row 2: the time '2030-W53' is no ISO or MMWR"),
        ("year,month,day,cases|31,3,4,1", {}, "row 2: the year is '31'"),
        ("date,A|1 jui 2031,1", {}, "row 2: the time is '1 jui 2031'"),
        ("day,A|0,1", {"weeks": "iso"}, "no week of a year"),
        ("day,A|0,1", {"only": ["B"]}, "only names 'B'"),
        ("day,sex,cases|0,f,1", {"only": {"sex": "m"}}, "no row has 'm'"),
        ("day,A|0,1", {"between": (3, 4)}, "between leaves no counts"),
        ("day,A|0,1", {"between": 3}, r"give \(first, last\)"),
        ("day,A|0,1", {"sum_days": 7}, "no whole period"),
        ("day,A|0,1", {"count": []}, "at least one column"),
        ("day,A|0,1", {"negative": "drop"}, "choose from"),
        ("date,A|2031-03-01,1|2031-03-08,1", {"sum_days": 10}, "7 days apart"),
        ("name,2031-03-01,2031-03-01|A,1,2", {}, "header repeats the time"),
    ],
)
def test_what_no_keyword_settles_is_refused(file, text, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_counts(file(text), **keywords)


def zipped(data, names=("cases.csv",)):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files_keep_the_size_limit(tmp_path, monkeypatch, pack):
    path, data = tmp_path / "cases", pack(b"day,A\n0,1\n1,2\n" + b"\n" * 2000)
    path.write_bytes(data)
    assert flat(read_counts(path)) == [1, 2]
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to at least 1,001 bytes, past the size limit"):
        read_counts(path)
    path.write_bytes(data[:25])
    with pytest.raises(ValueError, match=r"cannot be unpacked|no readable"):
        read_counts(path)


def test_an_archive_of_several_files_is_refused(tmp_path):
    (tmp_path / "all.zip").write_bytes(zipped(b"day,A\n0,1", ["a.csv", "b.csv"]))
    with pytest.raises(ValueError, match=r"holds the files 'a\.csv', 'b\.csv'"):
        read_counts(tmp_path / "all.zip")
