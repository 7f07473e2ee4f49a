"""Which column has which role in tables of regions and strategies, and what is said of it."""

import gzip
import json

import openpyxl
import pandas as pd
import pytest

import epilib
from epilib import read_regions, read_strategies

pytestmark = pytest.mark.filterwarnings("error")
PEOPLE = {"Arden": 90_000, "Brill": 40_000}
CHAIN = "3|1 1|2|2 2|1 3|3 1|2"


def links_of(regions):
    return [tuple(link) for link in regions.links.to_numpy().tolist()]


def feature(left, **properties):
    ring = [[left, 0], [left + 1, 0], [left + 1, 1], [left, 1]] if left is not None else None
    geometry = ring and {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


@pytest.mark.parametrize(
    "text",
    [
        "name,area,population|Arden,73.1,90000|Brill,29.4,40000",
        "Fläche;Gemeinde;Bevölkerung|73,1;Arden;90000|29,4;Brill;40000",
        "region,population (per km2),population|Arden,7,90000|Brill,2,40000",
        "region,sex,pop|Arden,Total,90000|Brill,Total,40000",
        "region,closures,pop|Arden,all,90000|Brill,none,40000",
    ],
)
def test_name_and_contents_must_both_fit(file, text):
    assert read_regions(file(text)).population.to_dict() == PEOPLE


@pytest.mark.parametrize(
    "text, message",
    [
        ("region,population|Total,130000|Arden,90000|Brill,40000", "row 2 is called 'Total'"),
        ("region,population|Arden,90000|Insgesamt,130000|Brill,40000", "row 3 is called"),
        ("region,population|All regions,999999|Arden,90000|Brill,40000", "row 2 is called"),
        ("code,name,pop|Arden,a,90000|Brill,b,40000|XX,Total,130000", "row 4 is called"),
        ("region,population (thousands)|Arden,90|Brill,40", "multiplied by 1,000"),
        ("region,Population ('000)|Arden,90|Brill,40", "multiplied by 1,000"),
        ("region;Einwohner (in Tsd.)|Arden;90,0|Brill;40", "multiplied by 1,000"),
        ("region,pop_millions|Arden,0.09|Brill,0.04", "multiplied by 1,000,000"),
        ("gebiet,pop2000|Arden,90000|Brill,40000", "'gebiet' is taken as the id"),
    ],
)
def test_what_is_left_out_rescaled_or_assumed_is_reported(file, text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        regions = read_regions(file(text))
    assert regions.population.to_dict() == PEOPLE
    assert str(caught[0].message) in regions.table.attrs["read"]


def test_a_total_under_another_name_is_pointed_out(file):
    with pytest.warns(UserWarning, match="row 2: 'Utopia' has as many people as all the other"):
        read_regions(file("region,pop|Utopia,70|A,10|B,20|C,40"))


@pytest.mark.parametrize(
    "text, message, answer",
    [
        ("name,area,pop|Arden,73,90000|Brill,29,40000", "be the id: name, area", {"id": "name"}),
        ("state,city,pop|N,Arden,90000|S,Brill,40000", "be the id: city, state", {"id": "city"}),
        ("region,town,pop|N,Arden,90000|N,Brill,40000", "repeats the id 'N'.*id=", {"id": "town"}),
        ("a,b,pop|Arden,x,90000|Brill,y,40000", "unclear which column", {"id": "a"}),
        ("region,y2010,y2020|Arden,90000,1|Brill,40000,2", "'y2010', 'y2020'.*population=False",
         {"population": "y2010"}),
        ("region,pop2010,pop2020|Arden,90000,1|Brill,40000,2", "pop2010, pop2020",
         {"population": "pop2010"}),
        ("region,population|Arden,90.000|Brill,40.000", "ambiguous.*decimal=','", {"decimal": ","}),
    ],
)  # fmt: skip
def test_a_keyword_settles_an_ambiguous_table(file, answered, text, message, answer):
    assert answered(message, answer, read_regions, file(text)).population.to_dict() == PEOPLE


@pytest.mark.parametrize(
    "links, message, answer, weight",
    [
        ("from,to,bus,rail|A,B,2,3", "'bus', 'rail'.*weight=", {"weight": "bus"}, 2),
        ("from,to,km|A,B,80", "weight=False", {"weight": False}, 1),
        ("x,y,via,n|A,B,C,2", "origin= and destination=", {"origin": "x", "destination": "y"}, 2),
    ],
)
def test_a_keyword_settles_ambiguous_links(file, answered, links, message, answer, weight):
    table = pd.DataFrame({"id": [*"ABC"], "pop": 1})
    regions = answered(message, answer, read_regions, table, links=file(links))
    assert links_of(regions) == [("A", "B", weight)]


def test_the_sheets_of_one_workbook_are_named_for_each_table(tmp_path, answered):
    book = openpyxl.Workbook()
    trips = book.create_sheet("trips")
    for row in ["id", "pop"], ["A", 1], ["B", 2]:
        book.active.append(row)
    for row in ["from", "to"], ["A", "B"]:
        trips.append(row)
    book.save(path := tmp_path / "study.xlsx")
    answer = {"sheet": ("Sheet", "trips")}
    regions = answered("several sheets", answer, read_regions, path, links=path)
    assert links_of(regions) == [("A", "B", 1)]


@pytest.mark.parametrize("reader", [read_regions, read_strategies])
def test_a_table_without_a_header_says_so(file, reader):
    with pytest.raises(ValueError, match="has no header"):
        reader(file("A,300,1|B,320,2"))


def test_regions_keep_their_names_and_other_columns(file):
    path = file("code,name,pop,beta,zip,kind|01,<b>,5,0.25,007,urban|02,,7,,120,rural|03,C,9,1,3,")
    regions = read_regions(path)
    assert regions.names.tolist() == ["<b>", "02", "C"]
    assert list(regions.table) == ["name", "beta", "zip", "kind"]
    assert regions.table.beta.dropna().to_dict() == {"01": 0.25, "03": 1}
    assert regions.table.zip.tolist() == ["007", "120", "3"]
    assert "id: 'code'; population: 'pop'; name: 'name'" in regions.table.attrs["read"]
    assert read_regions(path, name="kind").names.tolist() == ["urban", "rural", "03"]


def test_an_ambiguous_number_among_the_other_columns_stays_text(file):
    regions = read_regions(file("id;pop;beds|A;5;1.200|B;7;950"))
    assert regions.table.beds.tolist() == ["1.200", "950"]
    assert "decimal=" in regions.table.attrs["read"]


def test_a_gal_file_may_number_the_rows(file, answered):
    gal, table = file(CHAIN, "chain.gal"), "code,pop|02,10|03,20|01,30"
    with pytest.warns(UserWarning, match="taken to count the rows"):
        by_row = links_of(read_regions(file(table), gal))
    assert by_row == [("02", "03", 1), ("03", "02", 1), ("03", "01", 1), ("01", "03", 1)]
    by_id = links_of(read_regions(file(table), gal, by_row=False))
    assert by_id == [("02", "03", 1), ("02", "01", 1), ("03", "02", 1), ("01", "02", 1)]
    assert links_of(read_regions(file(table), file("0 3 map code" + CHAIN[1:], "id.gal"))) == by_id
    both = answered(
        "may be ids, or count",
        {"by_row": True},
        read_regions,
        file(table.replace("|0", "|")),
        links=gal,
    )
    assert links_of(both)[-1] == ("1", "3", 1)
    assert len(read_regions(file("code,pop|01,10|02,20|03,30"), gal).links) == 4


def test_gwt_files(file, answered, tmp_path):
    text = "0 3 towns ID|1 2 1.5|2 1 1.5|2 3 2|3 2 2"
    path = file(text, "w.gwt")
    expected = [("1", "2", 1.5), ("2", "1", 1.5), ("2", "3", 2), ("3", "2", 2)]
    assert links_of(read_regions(path, weight="weight")) == expected
    assert read_regions(path, weight=False).weights.tolist() == [1] * 4
    (tmp_path / "w.gwt.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert links_of(read_regions(tmp_path / "w.gwt.gz", weight="weight")) == expected
    named = answered(
        "by_row=",
        {"by_row": True},
        read_regions,
        file("name,pop|A,5|B,6|C,7"),
        links=path,
        weight="weight",
    )
    assert links_of(named)[-1] == ("C", "B", 2)
    with pytest.raises(ValueError, match="names 3 of its 4 regions"):
        read_regions(file(text.replace("0 3", "0 4"), "w.gwt"))
    with pytest.raises(ValueError, match="row 3 holds"):
        read_regions(file(text.replace("2 1 1.5", "2 1"), "w.gwt"))


@pytest.mark.parametrize(
    "ids, matrix",
    [
        ("ABC", "A,B,C,from|0,1,0,A|0,0,4,B|5,0,0,C"),
        ("ABC", "0,0,4,B|1,0,0,A|0,5,0,C"),
        ("123", "3,1,2,id|0,5,0,3|0,0,1,1|4,0,0,2"),
    ],
)
def test_a_matrix_may_have_its_labels_last(file, ids, matrix):
    a, b, c = ids
    regions = read_regions(pd.DataFrame({"id": [*ids], "pop": 9}), file(matrix))
    assert links_of(regions) == [(a, b, 1), (b, c, 4), (c, a, 5)]


@pytest.mark.parametrize("links", [",A,B|A,7,1|B,0,3", "from,to,n|A,A,7|A,B,1|B,B,3"])
def test_the_diagonal_is_left_out_with_a_warning_or_kept(file, links):
    table, links = file("id,pop|A,10|B,10"), file(links, "contacts.csv")
    with pytest.warns(UserWarning, match="'A', 'B' to themselves are left out; self_links=True"):
        assert links_of(read_regions(table, links)) == [("A", "B", 1)]
    assert links_of(read_regions(table, links, self_links=False)) == [("A", "B", 1)]
    groups = read_regions(table, links, self_links=True)
    problem = epilib.Problem(
        lambda x, u, p, space: {"I": space.inflow(x.I)}, groups, steps=1, initial={"I": [1, 2]}
    )
    assert epilib.simulate(problem).I[1].values.tolist() == [7, 7]


def test_a_map_with_areas_and_a_feature_without_geometry(file):
    features = [
        feature(left, AREA=area, NAME=name, POP=5)
        for left, area, name in [(0, 73.1, "A"), (1, 29.4, "B"), (None, 0.5, "Abroad")]
    ]
    path = file(json.dumps({"features": features}), "map.geojson")
    with pytest.warns(UserWarning, match="no geometry for 'Abroad'"):
        regions = read_regions(path)
    assert regions.table.AREA.to_dict() == {"A": 73.1, "B": 29.4, "Abroad": 0.5}
    assert links_of(regions) == [("A", "B", 1), ("B", "A", 1)] and regions.outlines["Abroad"] == []
    assert "left out 'Abroad'" in read_regions(file("id,pop|A,1|B,2"), path).table.attrs["read"]


HARMS = "strategy,cost,{}|Nets,4000,600|Nothing,0,900|Nets and spray,9000,500"


@pytest.mark.parametrize("name", ["DALYs", "Total deaths", "cases", "Décès", "QALYs lost"])
def test_harms_are_better_when_lower(file, name):
    for keywords in {}, {"effect": name}:
        with pytest.warns(UserWarning, match="better when lower.*'Nothing'"):
            table = read_strategies(file(HARMS.format(name)), **keywords)
        assert table.effect.tolist() == [300, 0, 400] and "better when" in table.attrs["read"]
    found = epilib.icer(table)
    assert set(found.status) == {"ND"} and found.icer[1:].tolist() == pytest.approx([40 / 3, 50])


def test_the_user_may_say_which_effect_is_better(file, answered):
    def effects(name, **keywords):
        return read_strategies(file(HARMS.format(name)), effect=name, **keywords).effect.tolist()

    assert effects("DALYs averted") == effects("cases", better="higher") == [600, 900, 500]
    assert effects("burden", better="lower") == [300, 0, 400]
    unsure = file(HARMS.format("Effect (DALYs)"))
    table = answered("better='lower'", {"better": "lower"}, read_strategies, unsure)
    assert table.effect.tolist() == [300, 0, 400]


@pytest.mark.parametrize("costs", [("€1.200", "€950"), ("1.200 €", "2.950 €"), ("1.200", "950")])
def test_a_point_that_may_separate_thousands_is_ambiguous(file, answered, costs):
    path = file("strategy,cost,effect|A,{},5|B,{},4".format(*costs))
    assert answered("ambiguous", {"decimal": ","}, read_strategies, path).cost[0] == 1200


def test_costs_in_thousands_and_a_total_that_comes_first(file):
    with pytest.warns(UserWarning, match="not rescaled"):
        assert read_strategies(file("strategy,cost (£000),effect|A,12,1")).cost[0] == 12
    with pytest.raises(ValueError, match="row 2 is the total"):
        read_strategies(file("strategy,cost,effect|Total,4,6|A,1,2|B,3,4"))
    assert len(read_strategies(file("strategy,cost,effect|All,4,6|A,1,2|B,3,4"))) == 3


def test_a_notebook_shows_how_each_file_was_read(file):
    strategies = read_strategies(file("strategy,cost,effect,<b>|A,1,2,x|B,3,4,y"))
    regions = read_regions(file("id,population,<b>|A,1,x|B,3,y"))
    counts = epilib.read_counts(file("date,cases,<b>|2031-01-01,1,5|2031-01-02,3,6"))
    for found in strategies, regions, counts:
        assert "table.csv has 2 rows" in found._repr_html_() and "<b>" not in found._repr_html_()
