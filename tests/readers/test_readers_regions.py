"""Regions, their links in every layout, and their outlines."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

import epilib
from epilib import read_regions
from epilib.papers.sirs_threshold.provinces import provinces

TABLE = "USPS,subpop,population\nWY,56000,500\nAL,01000,4000\nAK,02000,700\n"
PEOPLE = {"56000": 500, "01000": 4000, "02000": 700}
LINKS = [["56000", "01000", 5], ["01000", "56000", 0.5], ["01000", "02000", 12]]
EDGES = "01000,02000,12\n56000,01000,5\n01000,56000,0.5\n"
MATRIX = [[0, 5, 0], [0.5, 0, 12], [0, 0, 0]]
GAL = "0 3 states subpop\n02000 0\n\n01000 2\n02000 56000\n56000 1\n01000\n"


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    def read(table, links=None, **keywords):
        links = write("links.csv", links) if isinstance(links, str) else links
        return read_regions(write("regions.csv", table), links, **keywords)

    return read


def links_of(regions):
    return regions.links.to_numpy().tolist()


LAYOUTS = {
    "edges": "ori,dest,amount\n" + EDGES,
    "edges, destination first": "TO;Flow;FROM\n02000;12;01000\n01000;5;56000\n56000;0,5;01000",
    "edges, unusual names": "Commuters in 2015\n\nici,ailleurs,navetteurs\n" + EDGES,
    "edges, no header": EDGES.replace(",", " ") + "02000 01000 0",
    "edges, zeros stripped": "from,to,n\n1000,2000,12\n56000,1000,5\n1000.0,5.6e+04,0.5\n",
    "edges, self-links and zeros": "from,to,n\n" + EDGES + "02000,02000,9\n02000,01000,0\n",
    "edges from R": '"" "a" "b" "w"\n"1" "01000" "02000" 12\n"2" "56000" "01000" 5\n'
    '"3" "01000" "56000" 0.5',
    "edges, a DataFrame": pd.DataFrame(LINKS, columns=["source", "target", "weight"]),
    "edges, a bare DataFrame": pd.DataFrame(LINKS),
    "matrix": "Trips\nfrom/to,02000,56000,01000\n01000,12,0.5,99\n02000,NA,0,0\n56000,0,-,5\n",
    "matrix, pivot table": "Row Labels,01000,02000,56000,Grand Total\n01000,,12,0.5,12.5\n"
    "56000,5,,,5\nGrand Total,5,12,0.5,17.5\n",
    "matrix from R": "X01000 X02000 X56000\n01000 0 12 0.5\n02000 0 0 0\n56000 5 0 0\n",
    "matrix, column labels": "01000,02000,56000\n0,12,0.5\n0,0,0\n5,0,0\n",
    "matrix, row labels": "01000,0,12,0.5\n02000,0,0,0\n56000,5,0,0\n",
    "matrix, no labels": "# trips\n0 5 0\n0.5 0 12\n0 0 0\n",
    "matrix, no labels, decimal commas": "0;5;0\n0,5;0;12\n0;0;0\n",
    "matrix, R's default labels": '"","V1","V2","V3"\n"1",0,5,0\n"2",0.5,0,12\n"3",0,0,0\n',
    "matrix, a DataFrame": pd.DataFrame(MATRIX, [*PEOPLE], [*PEOPLE]).iloc[::-1, [1, 0, 2]],
    "matrix, a bare DataFrame": pd.DataFrame(MATRIX),
}


@pytest.mark.filterwarnings("ignore:the links of")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_regions(read, layout):
    regions = read(TABLE, LAYOUTS[layout])
    assert list(regions.population.items()) == list(PEOPLE.items())
    assert links_of(regions) == LINKS


@pytest.mark.parametrize("links", ["from,to,weight\nA,B,2\n", ",B,A\nA,2,0\nB,0,0\n", "0,2\n0,0\n"])
def test_infection_flows_from_origin_to_destination(read, links):
    def step(x, u, p, space):
        return {"I": x.I + space.inflow(u.travel * x.I)}

    regions = read("id,population\nA,100\nB,100\n", links)
    controls = {"travel": epilib.Control(idle=1)}
    for source, expected in [("A", [1, 2]), ("B", [0, 1])]:
        problem = epilib.Problem(
            step, regions, steps=1, initial={"I": {source: 1}}, controls=controls
        )
        assert epilib.simulate(problem).I.sel(time=1).values.tolist() == expected


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_read_back_from_shuffled_frames(seed):
    random = np.random.default_rng(seed)
    size = 2 + seed // 2
    ids = random.permutation(size) + seed % 2  # numbers, like the weights and the default labels
    weights = random.integers(1, 4, (size, size)) * (1 - np.eye(size, dtype=int))
    table = pd.DataFrame({"rank": range(1, size + 1), "id": ids, "population": 10})
    matrix = pd.DataFrame(weights, ids, ids)
    edges = matrix.rename_axis(index="from", columns="to").stack().rename("n")
    expected = [[str(a), str(b), w] for (a, b), w in edges.items() if w]
    for links in edges.reset_index(), matrix.sample(frac=1, axis=1, random_state=seed):
        assert links_of(read_regions(table, links)) == expected


def test_a_direction_taken_from_the_order_of_columns_warns(read):
    with pytest.warns(UserWarning, match="from 'ici' to 'ailleurs'.*origin="):
        read(TABLE, LAYOUTS["edges, unusual names"])


def test_a_list_of_names_is_a_table(read):
    regions = read("Name\nEl Jadida\nSidi Bennour\n", "from,to\nEl.Jadida,SIDI BENNOUR\n")
    assert links_of(regions) == [["El Jadida", "Sidi Bennour", 1]]


def test_the_id_column_is_the_one_that_the_links_use(read):
    assert list(read(TABLE, "from,to\nwy,AK\n").population.index) == ["WY", "AL", "AK"]
    assert list(read(TABLE).population.index) == list(PEOPLE)
    assert list(read(TABLE, id="usps").population.index) == ["WY", "AL", "AK"]
    with pytest.raises(ValueError, match=r"which column.*id="):
        read("a,b,population\nA,B,1\n")


def test_ids_that_look_like_other_things_stay_text(read):
    regions = read("id,pop\nNA,1\nTO,2\n1,3\n01,4\n", "from,TO,01\nNA,7,0\n1,0,8\nTO,0,0\n")
    assert list(regions.population.index) == ["NA", "TO", "1", "01"]
    assert links_of(regions) == [["NA", "TO", 7], ["1", "01", 8]]


def test_zeros_that_excel_stripped_from_the_table_come_back(read):
    regions = read(TABLE.replace(",0", ","), "from,to\n56000,01000\n")
    assert regions.population.to_dict() == PEOPLE  # 02000 too, which has no link


def test_one_workbook_holds_both_tables(tmp_path):
    book = openpyxl.Workbook()
    for row in [("fips", "pop"), (56000, 500), (1000, 4000), (2000, 700), ("Total", 5200)]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = "00000"
    trips = book.create_sheet("trips")
    for row in [["Trips"], [None, 56000, 1000, 2000], [56000, 0, 5], [1000, 0.5, None, 12]]:
        trips.append(row)
    book.save(path := tmp_path / "study.xlsx")
    regions = read_regions(path, path, sheet=("Sheet", "trips"))
    assert regions.population.to_dict() == PEOPLE and links_of(regions) == LINKS


def test_columns_are_named_outright(read):
    table, links = "key,y2010,y2020\nA,1,2\nB,3,4\n", "y,x,km,bus\nA,B,30,7\n"
    with pytest.raises(ValueError, match=r"no population column.*population="):
        read(table, links)
    with pytest.raises(ValueError, match="weight=False"):
        read(table, links, population="y2020", origin="y")
    regions = read(table, links, population="y2020", origin="x", destination="y", weight="bus")
    assert regions.population.tolist() == [2, 4] and links_of(regions) == [["B", "A", 7]]
    regions = read(table, links, population=False, origin="y", weight=False)
    assert regions.population.isna().all() and links_of(regions) == [["A", "B", 1]]


@pytest.mark.parametrize(
    "table, links, message",
    [
        (TABLE + "XX,01000,5\n", "from,to\n01000,02000", "row 5 repeats the id '01000' of row 3"),
        (TABLE + "XX,03000,-5\n", None, "row 5: the population is '-5', which is negative"),
        (TABLE + "XX,03000,NA\n", None, "row 5: the population is 'NA'"),
        (TABLE, "from,to,n\n" + EDGES + "01000,09000,1", "row 5 has the unknown region '09000'"),
        (TABLE, "08000,09000,1\n" + EDGES, "row 1 has the unknown region '08000'"),
        (TABLE, "from,to,n\n" + EDGES + "1000,2000,1", "row 5 repeats the link '01000->02000'"),
        (TABLE, "from,to,n\n01000,02000,-1", "row 2: the weight is '-1', which is negative"),
        (TABLE, "a,to,n2\n01000,02000,x\n02000,01000,1", "row 2: the weight is 'x'"),
        (TABLE, "from,to,distance\n01000,02000,80", "weight=False"),
        (TABLE, ",WY,AL,TX\nWY,0,1,1\nAL,1,0,1\nTX,1,1,0", "row 4 has the unknown region 'TX'"),
        (TABLE, ",WY,AL,AL\nWY,0,1,1\nAL,1,0,1\nAK,1,1,0", "row 1 repeats the region 'AL'"),
        (TABLE, ",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0", "row 4 holds"),
        (TABLE, "a,b,c\n0,1,1\n1,0,1\n1,1,0", "row 4 holds"),
        (TABLE, "0,1,1\n1,0,-2\n1,1,0", "row 2: the weight to 02000 is '-2'"),
        (TABLE, "0,1,1\n1,0,NA\n1,1,0", "row 2: the weight to 02000 is 'NA'"),
        (TABLE, "0,1\n1,0", "a matrix of 3 rows and columns"),
        ("id,pop\n1,5\n2,5\n3,5", "1,2,3\n2,3,1\n3,1,2", "a matrix or a list of links"),
    ],
)
def test_bad_rows_are_named(read, table, links, message):
    with pytest.raises(ValueError, match=message):
        read(table, links)


def test_gal_with_and_without_a_table(read, write):
    path = write("states.GAL", GAL)
    assert links_of(read(TABLE, path)) == [[a, b, 1] for a, b, _ in LINKS]
    alone = read_regions(path)
    assert list(alone.population.index) == ["02000", "01000", "56000"]
    assert alone.population.isna().all() and len(alone.links) == 3


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("01000 2", "01000 3", "row 5 lists 2 neighbours of '01000' where 3"),
        ("02000 56000", "02000 99000", "row 5 has the unknown region '99000'"),
        ("56000 1", "02000 1", "row 6 repeats"),
        ("0 3 states", "0 4 states", "3 regions where its first row announces 4"),
        ("0 3 states", "states", "row 1 is no GAL header"),
    ],
)
def test_bad_gal(read, write, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(TABLE, write("states.gal", GAL.replace(old, new)))


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]


def geojson(shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"NAME": name, "POP_EST": 10 * number},
            "geometry": {"type": "MultiPolygon", "coordinates": polygons},
        }
        for number, (name, polygons) in enumerate(shapes.items(), 1)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


# B lies along part of A's edge and shares no corner with it. C touches A in a point. D fills A's
# hole, and has an island. Both rings of A run the same way.
SHAPES = {
    "A": [[box(0, 0, 4, 4)[::-1], box(1, 1, 3, 3)[::-1]]],
    "B": [[box(4, 1, 5, 2)]],
    "C": [[box(4, 4, 5, 5)]],
    "D": [[box(1, 1, 3, 3)], [box(8, 8, 9, 9)]],
}
BORDERS = [["A", "B", 1], ["A", "D", 1], ["B", "A", 1], ["D", "A", 1]]


def test_geojson_gives_properties_borders_and_outlines(read, write):
    path = write("map.geojson", geojson(SHAPES))
    regions = read_regions(path)
    assert regions.population.to_dict() == {"A": 10, "B": 20, "C": 30, "D": 40}
    assert links_of(regions) == BORDERS
    assert [ring.tolist() for ring in regions.outlines["D"]] == [box(1, 1, 3, 3), box(8, 8, 9, 9)]

    regions = read("key,pop\nd,1\nc,2\nb,3\na,4\n", path)
    assert links_of(regions) == [["d", "a", 1], ["b", "a", 1], ["a", "d", 1], ["a", "b", 1]]
    assert regions.outlines["b"][0].tolist() == box(4, 1, 5, 2)

    regions = read_regions(path, write("trips.csv", "from,to,n\nC,B,3\n"))
    assert links_of(regions) == [["C", "B", 3]] and len(regions.outlines) == 4


def test_outlines_alone_may_come_from_a_larger_map(read, write):
    path = write("map.json", geojson(SHAPES))
    regions = read("id,pop\nB,1\nA,2\n", outlines=path)
    assert regions.links.empty and list(regions.outlines) == ["B", "A"]
    with pytest.raises(ValueError, match="feature 3 has the unknown region 'C'"):
        read("id,pop\nB,1\nA,2\n", path)
    with pytest.raises(ValueError, match="no feature for the region 'E'"):
        read("id,pop\nB,1\nE,2\n", outlines=path)


def test_a_hole_stays_empty_when_drawn(write):
    rings = read_regions(write("map.geojson", geojson(SHAPES))).outlines["A"]
    canvas = FigureCanvasAgg(Figure(figsize=(1, 1), dpi=40))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=(0, 4), ylim=(0, 4))
    outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    axes.add_patch(PathPatch(outline, color="black"))
    canvas.draw()
    red = np.asarray(canvas.buffer_rgba())[..., 0]
    assert (red[20, 5], red[20, 20]) == (0, 255)


def test_real_outlines_give_the_known_borders(write):
    known = provinces()
    shapes = {name: [[rings[0].tolist()]] for name, rings in known.outlines.items()}
    regions = read_regions(write("provinces.geojson", geojson(shapes)))
    assert sorted(links_of(regions)) == sorted(links_of(known))


def test_a_map_without_borders_warns(write):
    with pytest.warns(UserWarning, match="no two regions"):
        read_regions(write("map.geojson", geojson({key: SHAPES[key] for key in "AC"})))


@pytest.mark.parametrize(
    "text, message",
    [
        (geojson(SHAPES)[:-9], "row 1 is not valid JSON"),
        ('{"type": "Topology"}', "has no features"),
        (geojson(SHAPES).replace("MultiPolygon", "Point"), "feature 1 has no valid geometry"),
        (geojson({"A": [[box(0, 0, 5e5, 4e6)]]}), "feature 1 .* WGS 84"),
        (geojson(SHAPES).replace('"C"', '"A"'), "feature 3 repeats the id 'A' of feature 1"),
    ],
    ids=["cut", "TopoJSON", "points", "projected", "repeated"],
)
def test_bad_geojson(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_regions(write("map.geojson", text))
