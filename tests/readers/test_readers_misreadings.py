"""Tables that invite a wrong reading: each is read correctly, or the reader says what it did."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epilib
from epilib import Regions, read_counts, read_regions, read_strategies

pytestmark = pytest.mark.filterwarnings("error")
DOCS = Path(__file__).parents[2] / "docs"


def with_warnings(reader, *arguments, **keywords):
    """Return the result and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = reader(*arguments, **keywords)
    return result, "\n".join(str(warning.message) for warning in caught)


def by_time(counts):
    return counts.dropna("time").squeeze().to_series().to_dict()


def long_table(series):
    wide = pd.DataFrame(series).rename_axis(index="day", columns="region")
    return wide.stack().rename("cases").reset_index()


def totals_in(table, **keywords):
    return set(
        re.findall("counts of '(.*?)' are", with_warnings(read_counts, table, **keywords)[1])
    )


def test_a_total_that_is_slightly_off_is_pointed_out():
    parts = {"a": [11, 25, 40, 31], "b": [20, 18, 35, 52], "c": [7, 30, 22, 19]}
    assert totals_in(long_table(parts | {"UK": [38, 74, 97, 100]})) == {"UK"}
    assert totals_in(long_table(parts | {"Capital": [52, 60, 110, 88]})) == set()


@pytest.mark.parametrize("seed", range(4))
def test_nested_totals_are_pointed_out_in_any_order(seed):
    random = np.random.default_rng(seed)
    towns = dict(zip("abcdefg", random.poisson(40, (7, 20)), strict=True))
    north, south = sum(towns[k] for k in "abc"), sum(towns[k] for k in "defg")
    for totals in (
        {"North": north},
        {"North": north, "South": south},
        {"Land": north + south, "North": north, "South": south},
    ):
        table = long_table(towns | totals).sample(frac=1, random_state=seed)
        assert totals_in(table) == set(totals)


def test_totals_of_two_kinds_are_pointed_out_when_rows_are_summed():
    new = np.random.default_rng(0).poisson(9, (3, 3, 3))
    new = np.concatenate([new, new.sum(1, keepdims=True)], 1)
    new = np.concatenate([new, new.sum(2, keepdims=True)], 2)
    labels = [range(3), ["a", "b", "c", "Land"], ["young", "adult", "old", "0+"]]
    index = pd.MultiIndex.from_product(labels, names=["day", "region", "age"])
    table = pd.DataFrame({"cases": new.ravel()}, index)
    assert totals_in(table, sum_over="age") == {"Land", "0+"}
    assert totals_in(table, region=False, sum_over=["age", "region"]) == {"Land", "0+"}
    assert totals_in(table, only={"age": "0+"}, region_of=lambda label: "sum") == {"Land"}
    right = read_counts(table, only={"age": "0+", "region": [*"abc"]})
    assert right.sum() == new[:, :3, :3].sum()


def test_ordinary_regions_are_not_taken_for_totals():
    random = np.random.default_rng(1)
    for _ in range(20):
        days, regions = random.integers(4, 40), random.integers(5, 40)
        means = random.lognormal(2, 1, regions) * random.gamma(2, size=(days, 1))
        assert totals_in(long_table(random.poisson(means))) == set()


@pytest.mark.parametrize("header", ["Einwohnerstand,Infizierte", "S,I", "Arden,Brill"])
def test_unfamiliar_columns_become_regions_only_with_a_warning(file, header):
    path, names = file(f"date,{header}|2031-03-01,500,4|2031-03-02,499,7"), header.split(",")
    with pytest.warns(
        UserWarning, match=f"'{names[0]}', '{names[1]}' are taken as regions.*count="
    ):
        read_counts(path)
    assert read_counts(path, count=names[1]).values.tolist() == [4, 7]
    for keywords in {"space": Regions(names)}, {"only": names}, {"region_of": str}:
        assert read_counts(path, **keywords).region.values.tolist() == names


def test_columns_that_are_codes_need_no_warning(file):
    assert read_counts(file("day,01001,DE21|0,1,2")).region.values.tolist() == ["01001", "DE21"]


def test_an_indicator_is_no_region(file):
    path = file("week observed state|203001 2 0|203002 6 1|203003 9 1|203004 1 0", "sts.txt")
    for keywords in {}, {"count": "observed"}:
        counts = read_counts(path, **keywords)
        assert counts.dims == ("time",) and counts.values.tolist() == [2, 6, 9, 1]
    assert read_counts(file("day,cases,state|0,2,FALSE|1,6,TRUE")).values.tolist() == [2, 6]
    with pytest.warns(UserWarning, match="'state' is taken as the region.*region=False"):
        read_counts(file("day,state,cases|0,calm,2|1,alert,6|2,calm,1"))
    assert read_counts(file("day,state,cases|0,0,2|0,1,6")).region.values.tolist() == ["0", "1"]


def test_numbered_weeks_of_one_year_follow_the_keywords_in_days(file):
    path = file("year,week,cases|2030,3,5|2030,4,9|2030,5,2|2030,6,1")
    assert by_time(read_counts(path)) == {3: 5, 4: 9, 5: 2, 6: 1}
    assert by_time(read_counts(path, step_days=1)) == {0: 5, 7: 9, 14: 2, 21: 1}
    assert by_time(read_counts(path, sum_days=14)) == {0: 14, 2: 3}


@pytest.mark.parametrize("days", [1, 5, 7, 14])
def test_dates_may_mark_the_end_of_each_period(days):
    opening = pd.date_range("2031-03-03", periods=4, freq=f"{days}D")
    by_start = pd.DataFrame({"date": opening, "cases": [3, 8, 5, 1]}).drop(
        index=2 if days == 7 else []
    )
    by_end = by_start.assign(date=by_start.date + pd.Timedelta(days=days - 1))
    for keywords in {}, {"start": "2031-02-01"}, {"step_days": days}:
        expected = read_counts(by_start, **keywords)
        counts = read_counts(by_end, dates_mark="end", **keywords)
        assert by_time(counts) == by_time(expected) and counts.start == expected.start
        assert "dates_mark='end', as given" in counts.read
        assert "dates_mark='start', by default" in expected.read
    assert read_counts(by_end, dates_mark="end").attrs.get("window", 1) == days


def test_dates_mark_with_sums_running_totals_and_steps(file):
    path = file("date,cases|2031-03-09,1|2031-03-16,3|2031-03-23,7|2031-03-30,15")
    summed = read_counts(path, dates_mark="end", sum_days=14)
    assert by_time(summed) == {0: 4, 14: 22} and summed.start == "2031-03-03"
    for mark, start in ("end", "2031-03-03"), ("start", "2031-03-09"):
        new, _ = with_warnings(read_counts, path, cumulative=True, dates_mark=mark)
        assert by_time(new) == {7: 2, 14: 4, 21: 8} and new.start == start
    assert by_time(read_counts(file("day,cases|6,1|13,3"), dates_mark="end")) == {0: 1, 7: 3}


def test_a_running_total_by_week_adds_that_week(file):
    for text in "week,total_cases|2030-W01,0|2030-W02,4", "year,week,total_cases|2030,1,0|2030,2,4":
        keywords = {"cumulative": True, "step_days": 1, "start": "2029-12-31"}
        weeks = "iso" if text.startswith("year") else None
        assert by_time(read_counts(file(text), weeks=weeks, **keywords)) == {0: 0, 7: 4}


def test_signs_that_dates_mark_the_end_are_pointed_out(file):
    rows = "|2031-03-09,1|2031-03-16,3"
    for text, keywords in ("week_ending,cases", {}), ("date,cases", {"start": "2031-03-03"}):
        with pytest.warns(UserWarning, match="dates_mark='end'"):
            read_counts(file(text + rows), **keywords)
        for mark in "start", "end":
            assert read_counts(file(text + rows), dates_mark=mark, **keywords).sum() == 4


def test_unequal_periods_cannot_be_moved_to_their_start(file):
    path = file("date,cases|2031-03-05,1|2031-03-09,2|2031-03-12,4|2031-03-16,8")
    with pytest.raises(ValueError, match=r"equal length.* 3, 4 days apart"):
        read_counts(path, dates_mark="end")


DAILY = "day,region,age,cases|0,A,y,1|0,B,y,2|1,A,y,4|1,B,y,8|2,A,y,16|2,B,y,69"


@pytest.mark.parametrize(
    "text, keywords, share",
    [
        (DAILY, {"only": "A"}, "79 of the total count of 100 (79%)"),
        (DAILY, {"only": {"region": "B"}}, "21 of the total count of 100 (21%)"),
        (DAILY, {"space": Regions(["B"]), "unknown": "drop"}, "21 of the total count of 100 (21%)"),
        (DAILY, {"region_of": {"A": "N", "B": None}}, "79 of the total count of 100 (79%)"),
        (DAILY, {"between": (1, None)}, "3 of the total count of 100 (3%)"),
        (DAILY, {"sum_days": 2}, "85 of the total count of 100 (85%)"),
        (DAILY, {"cumulative": True}, "3 of the total count of 85 (3.53%)"),
        (DAILY, {"cumulative": True, "only": "A"}, "69 of the total count of 85 (81.2%)"),
        (DAILY, {"cumulative": True, "between": (2, 2)}, "12 of the total count of 85 (14.1%)"),
        (DAILY + "|3,A,y,25", {"sum_over": "region"}, "25 of the total count of 125 (20%)"),
        (DAILY + "|3,A,y,25|4,All,y,75", {}, "75 of the total count of 200 (37.5%)"),
        ("region,3/13/31,3/14/31|,60,30|A,4,6", {"unknown": "drop"}, "90 of the total count"),
    ],
)  # fmt: skip
def test_what_is_left_out_is_reported_as_a_share_of_the_total(file, text, keywords, share):
    assert share in with_warnings(read_counts, file(text), **keywords)[0].attrs["read"]


@pytest.mark.parametrize(
    "text, message",
    [
        ("Datum,Art,Leute,Neu|2031-03-01,x,900,4|2031-03-01,y,800,9", "'Leute', 'Neu'; name one"),
        ("province,country,3/13/31,3/14/31|,A,60,30|n,B,1,2|s,B,3,4", "'country'.* 90 of .* 100"),
        ("ID,Age,date,Town|7,34,2031-03-01,A|8,8,2031-03-01,A|9,51,2031-03-02,B", "'Age'.*pandas"),
        ("date,Town,cases|2031-03-01,A,1|2031-03-01,A,1", "repeats the time.*line list.*pandas"),
        ("Country,2023,2022|A,40,12|B,3,90", "'2023', '2022'.*years across.*pandas"),
    ],
)  # fmt: skip
def test_an_open_choice_lists_the_candidates_and_chooses_none(file, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read_counts(file(text))
    assert not re.search(r"\w=\{?['\"]", str(caught.value))


@pytest.mark.parametrize("undated", [0, 1, 2])
def test_a_row_without_its_dates_is_named(file, undated):
    rows = [f"A,2031-03-{day:02},2031-03-{day + 6:02},5" for day in (3, 10, 17)]
    rows[undated] = "A,,,5"
    with pytest.raises(ValueError, match=f"row {undated + 2} has no time in the column 'opens'"):
        read_counts(file("|".join(["country,opens,closes,deaths", *rows])))


@pytest.mark.parametrize(
    "text",
    ["Year,Week,cases|2018,1,6|2017,52,2|2017,53,3", "week,cases|2017-W52,2|2017-W53,3|2018-W01,6"],
)
def test_the_way_on_from_a_week_that_no_calendar_has(file, text):
    with pytest.raises(ValueError, match="no ISO week") as caught:
        read_counts(file(text), weeks="iso")
    frame = pd.read_csv(file(text))
    exec(re.search(r"set (frame.*ngroup\(\))", str(caught.value))[1], {"frame": frame})
    assert by_time(read_counts(frame, time="step")) == {0: 2, 1: 3, 2: 6}


@pytest.mark.parametrize(
    "text, keywords",
    [
        ("week,cases|1,5|2,9", {"step_days": 1}),
        ("week,cases|0,5|1,9", {"sum_days": 2}),
        ("day,cases|1,5|2,9", {"dayfirst": True}),
        ("week,cases|2030-W01,5|2030-W02,9", {"dates_mark": "end"}),
        ("day,cases,deaths|1,5,0|2,9,0", {"unknown": "drop"}),
        ("day,region,cases|1,A,5|1,B,9", {"sum_over": "region", "region": "region"}),
        ("day,cases|1,5|2,9", {"sum_over": "day"}),
        ("day,cases|1,5|2,9", {"sheet": "Data"}),
        ("day,Écully|1,5|2,9", {"encoding": "cp1251"}),
        ("day,cases|1,5|2,9", {"encoding": "no such code page"}),
    ],
)
def test_a_keyword_of_read_counts_that_cannot_apply_warns(file, text, keywords):
    counts, said = with_warnings(read_counts, file(text), **keywords)
    assert re.search(f"{next(iter(keywords))}.*(no effect|and not days)", said)
    assert said in counts.attrs["read"]


@pytest.mark.parametrize(
    "links, keywords",
    [
        (",A,B|A,0,1|B,2,0", {"origin": "from"}),
        (",A,B|A,0,1|B,2,0", {"destination": "to"}),
        (",A,B|A,0,1|B,2,0", {"weight": "trips"}),
        ("from,to|A,B", {"by_row": False}),
        ("from,to|A,B", {"sheet": (None, "Links")}),
        (None, {"self_links": True}),
        (None, {"weight": False}),
        (None, {"decimal": (None, ",")}),
        (None, {"name": False}),
    ],
)
def test_a_keyword_of_read_regions_that_cannot_apply_warns(file, links, keywords):
    with pytest.warns(UserWarning, match=f"{next(iter(keywords))}=.* has no effect"):
        read_regions(file("id,pop|A,1|B,2"), links and file(links, "links.csv"), **keywords)


def test_file_keywords_warn_for_a_dataframe_and_not_where_they_hold(file):
    frame = pd.DataFrame({"strategy": ["A"], "cost": [1], "effect": [2]})
    for keyword in "sheet", "encoding":
        with pytest.warns(UserWarning, match=f"{keyword}='ascii' has no effect"):
            read_strategies(frame, **{keyword: "ascii"})
    path = file("strategy,cost,effect|A,1,2")
    assert len(read_strategies(path, encoding="cp1252", decimal=",", cost="cost")) == 1


def test_the_numbers_of_a_gwt_file_may_be_distances(file):
    text = "0 3 towns id|A B 1200.5|B A 1200.5|B C 80000|C B 80000"
    with pytest.warns(UserWarning, match="GeoDa stores distances.*weight=False"):
        read_regions(file(text, "w.gwt"))
    assert read_regions(file(text, "w.gwt"), weight=False).weights.tolist() == [1] * 4
    assert read_regions(file(text, "w.gwt"), weight="weight").weights.max() == 80000
    assert read_regions(file(text, "w.kwt")).weights.max() == 80000
    assert read_regions(file("2|A B 1|B A 1", "w.gwt")).weights.tolist() == [1, 1]


@pytest.mark.parametrize("head", ["3", "0 3 towns ID", "1 3 towns ID", "1 3"])
def test_the_first_field_of_a_header_may_be_a_flag(file, head):
    regions = read_regions(file(f"{head}|1 2 0.5|2 3 4|3 1 2", "w.gwt"), weight="weight")
    assert regions.size == 3 and regions.weights.tolist() == [0.5, 4, 2]
    assert len(read_regions(file(f"{head}|a 1|b|b 1|a|c 0", "w.gal")).links) == 2


@pytest.mark.parametrize("matrix", [",07,08|07,0,3|08,2,0", "07,0,3|08,2,0", "x,y|0,3|2,0"])
def test_labels_that_are_not_the_ids_are_named_as_the_cause(file, matrix):
    with pytest.raises(ValueError, match=r"labels .* are not the regions' ids.*'07000'") as caught:
        read_regions(file("fips,pop|07000,5|08000,7"), file(matrix, "links.csv"))
    assert "2 rows and columns" not in str(caught.value)


SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}


@pytest.mark.parametrize(
    "part, bad",
    [
        (json.dumps(SQUARE["coordinates"]), "[" * 900 + "]" * 900),
        (json.dumps(SQUARE["coordinates"]), "[" * 900 + "1" + "]" * 900),
        (json.dumps(SQUARE["coordinates"]), "[" * 90_000 + "]" * 90_000),
        (json.dumps(SQUARE), '{"type":"GeometryCollection","geometries":[' * 480 + "]}" * 480),
        ('"A"', '{"a":' * 5000 + "1" + "}" * 5000),
        ("[1, 1]", "[1, 1" + "0" * 5000 + "]"),
        ("[1, 1]", "[1, NaN]"),
        ("[1, 1]", '[1, {"a": 1}]'),
        ('{"id": "A", "pop": 5}', "null"),
    ],
    ids=range(9),
)
def test_malformed_geojson_gets_a_clear_error(file, part, bad):
    feature = {"properties": {"id": "A", "pop": 5}, "geometry": SQUARE}
    path = file(json.dumps({"features": [feature]}).replace(part, bad), "map.geojson")
    with pytest.raises(ValueError, match=r"map\.geojson.*; (export|give)"):
        read_regions(path)


def run_recipes(page, heading):
    section = (DOCS / page).read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    namespace = {"pd": pd, "epilib": epilib}
    exec("\n".join(re.findall(r"```py\w*\n(.*?)```", section, re.S)), namespace)
    return namespace


def test_the_recipes_for_a_line_list_and_for_years_across():
    found = run_recipes("counts.md", "Other layouts")
    assert found["daily"].to_pandas().to_dict("list") == {"Ash": [2, 0, 1], "Elm": [0, 0, 1]}
    assert found["yearly"].to_pandas().to_dict("list") == {"Ash": [7, 12, 40], "Elm": [15, 90, 3]}
    assert found["yearly"].time.values.tolist() == [0, 1, 2]


def test_the_recipe_for_a_census_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in [
        ["Annual estimates of the resident population"],
        ["Geographic area", "Estimates base", "Population estimate (as of July 1)"],
        [None, None, 2022, 2023],
        ["Whole country", 880, 890, 900],
        [".Ash", 290, 295, 300],
        [".Elm", 590, 595, 600],
        ["Note: the estimates are invented."],
    ]:
        book.active.append(row)
    monkeypatch.chdir(tmp_path)
    book.save("census.xlsx")
    regions = run_recipes("regions.md", "Census workbooks")["regions"]
    assert regions.population.to_dict() == {"Ash": 300, "Elm": 600}
