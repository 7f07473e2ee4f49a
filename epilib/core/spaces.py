"""Where an epidemic runs: one population, a grid of cells, or named regions joined by links.

A *place* is a cell or a region. A *link* leads from an origin to a destination, and infection
travels that way. Places are numbered in storage order, and a link is a pair of such numbers.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epilib._jax import OFFSETS
from epilib.core.values import extended_reals, hint, integer, numbers, parse

MAX_CELLS = 4_000_000


class Space:
    """The base class of the spaces. In its methods, `name` is the field that an error blames."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, np.ndarray]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def index(self, name: str, place: object) -> int:
        """Return the number of one place."""
        raise NotImplementedError

    def indices(self, name: str, places: object) -> np.ndarray:
        """Return the sorted numbers of one place or of a list of places."""
        raise NotImplementedError

    def each_index(self, name: str, places: Sequence[object]) -> np.ndarray:
        """Return the number of each place in a list, in the list's order."""
        return np.array([self.index(name, place) for place in places], dtype=int)

    def label(self, index: int | np.integer) -> str:
        """Return the label that the place with this number has in results."""
        raise NotImplementedError

    def links_into(self, places: np.ndarray) -> np.ndarray:
        """Return the links that end in these places, as rows of (origin, destination)."""
        raise NotImplementedError

    def describe(self, index: int | np.integer) -> str:
        """Name a place in a sentence, as "cell (3, 4)" or "region north"."""
        return f"region {self.label(index)}"

    def link_label(self, link: Sequence[int]) -> str:
        return f"{self.label(link[0])}->{self.label(link[1])}"

    def link_indices(self, name: str, links: Iterable[object]) -> np.ndarray:
        """Turn pairs of places, or labels like "4,4->5,5", into rows of (origin, destination)."""
        links = links.tolist() if isinstance(links, np.ndarray) else links
        ends = [self._ends(k) if isinstance(k, str) and "->" in k else parse(k) for k in links]
        if any(not isinstance(end, list | tuple) or len(end) != 2 for end in ends):
            raise ValueError(f"{name} must list links as (origin, destination) pairs")
        pairs = self.each_index(name, [place for end in ends for place in end]).reshape(-1, 2)
        existing = self.links_into(np.unique(pairs[:, 1]))
        unknown = pairs[self.find(pairs, existing) < 0]
        if unknown.size:
            label = self.link_label(unknown[0])
            raise ValueError(f"{name} names {label}, which is no link; remove it")
        return pairs

    def _ends(self, label: str) -> list[str]:
        """Split a link's label into its two places, even if a region's id contains an arrow."""
        if label.count("->") > 1:
            for link in self.links_into(np.arange(self.size)).tolist():
                if self.link_label(link) == label:
                    return [self.label(place) for place in link]
        return label.split("->")

    def find(self, links: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return the row of each link in `among`, or -1 if it is not there."""
        key = [self.size, 1]
        return pd.Index(among @ key).get_indexer(links @ key)

    def field(self, name: str, value: object, default: float | None = None) -> np.ndarray:
        """Read one number, or a number per place from an array, a labelled array or a mapping.

        A mapping's key "default" covers the places that it leaves out, unless a region is so named.
        """
        value = parse(value)
        if isinstance(value, xr.DataArray) and set(value.dims) == set(self.dims):
            labelled = {dim: self.coords[dim] for dim in self.dims if dim in value.coords}
            value = value.reindex(labelled).transpose(*self.dims).values
        if isinstance(value, Mapping | pd.Series):
            given = dict(value.items())
            has_such_a_place = "default" in self.coords.get("region", ())
            rest = default if has_such_a_place else given.pop("default", default)
            flat = np.full(self.size, np.nan if rest is None else extended_reals(name, rest))
            flat[self.each_index(name, list(given))] = extended_reals(name, [*given.values()])
            missing = np.flatnonzero(np.isnan(flat))
            if missing.size:
                remedy = "add it" if has_such_a_place else "add it, or 'default'"
                raise ValueError(f"{name} has no value for {self.label(missing[0])}; {remedy}")
            return flat.reshape(self.shape)
        array = extended_reals(name, value)
        if array.shape not in ((), self.shape):
            raise ValueError(
                f"{name} has shape {array.shape}; give one number, or shape {self.shape} for a "
                "value per place. Wrap values per step in ByTime, and values per link in ByLink. "
                "Any other array can be a constant that the stepper refers to"
            )
        return array

    def fields(self, name: str, value: object, default: float | None = None) -> np.ndarray:
        """Read a number or a `field` for each step. Labelled places are matched by their labels."""
        if isinstance(value, pd.DataFrame):
            value = value.to_dict("records")
        elif isinstance(value, xr.DataArray) and set(self.dims) < set(value.dims):
            value = list(value.transpose(..., *self.dims))
        labelled = Mapping | pd.Series | xr.DataArray
        if isinstance(value, list | tuple) and any(isinstance(row, labelled) for row in value):
            return np.array(
                [np.broadcast_to(self.field(name, row, default), self.shape) for row in value]
            )
        return extended_reals(name, value)


class OnePopulation(Space):
    """The space of a problem that names none. Its values are plain numbers."""

    def __init__(self) -> None:
        self.dims, self.shape, self.coords = (), (), {}

    def __repr__(self) -> str:
        return "one population"

    def index(self, name: str, place: object) -> int:
        raise ValueError(
            f"{name} names a place, and the problem has no space; leave that out, or give "
            "Problem an epilib.Grid or epilib.Regions"
        )

    def indices(self, name: str, places: object) -> np.ndarray:
        return np.array([self.index(name, places)])

    def label(self, index: int | np.integer) -> str:
        return "all"

    def links_into(self, places: np.ndarray) -> np.ndarray:
        raise ValueError(
            "a control acts on links, and the problem has no space; leave out links=, or give "
            "Problem an epilib.Grid or epilib.Regions"
        )

    def field(self, name: str, value: object, default: float | None = None) -> np.ndarray:
        array = extended_reals(name, value)
        if array.ndim:
            raise ValueError(
                f"{name} has shape {array.shape}, and the problem has no space; give one number. "
                "Wrap values per step in ByTime. For a value per group or place, give Problem an "
                "epilib.Regions"
            )
        return array


class Grid(Space):
    """A space of cells in rows and columns.

    Each cell is linked, with the weight 1, to the cells around it. There are eight of those, or
    fewer at an edge. A cell is written `(row, column)`, counted from 1 with row 1 on top. A grid
    has at most 4,000,000 cells.

    Parameters
    ----------
    rows : int
        The number of rows.
    columns : int, optional
        The number of columns. By default the grid is square.

    Examples
    --------
    In one step, infection spreads from a corner to its three neighbours.

    >>> problem = epilib.Problem(
    ...     lambda x, u, p, space: {"I": x.I + 0.1 * space.inflow(x.I)},
    ...     epilib.Grid(2, 3), steps=1, initial={"I": {(1, 1): 10}},
    ... )
    >>> epilib.simulate(problem).I.sel(time=1).values
    array([[10.,  1.,  0.],
           [ 1.,  1.,  0.]])
    """

    dims = ("row", "column")

    def __init__(self, rows: int, columns: int | None = None) -> None:
        rows = integer("size (rows)", rows, 1, MAX_CELLS)
        columns = rows if columns is None else integer("size (columns)", columns, 1, MAX_CELLS)
        if rows * columns > MAX_CELLS:
            raise ValueError(
                f"size {rows}×{columns} is past the limit; use at most {MAX_CELLS:,} cells"
            )
        self.shape = (rows, columns)
        self.coords = {"row": np.arange(1, rows + 1), "column": np.arange(1, columns + 1)}

    def __repr__(self) -> str:
        return f"Grid{self.shape}"

    def index(self, name: str, place: object) -> int:
        cell = self._cells(name, place)
        if len(cell) != 1:
            raise ValueError(f"{name} is {place!r}; give one cell as (row, column)")
        return int(cell[0])

    def indices(self, name: str, places: object) -> np.ndarray:
        return np.unique(self._cells(name, places))

    def each_index(self, name: str, places: Sequence[object]) -> np.ndarray:
        pairs = all(isinstance(place, list | tuple) and len(place) == 2 for place in places)
        return self._cells(name, places) if pairs else super().each_index(name, places)

    def _cells(self, name: str, given: object) -> np.ndarray:
        cells = parse(given)
        if isinstance(cells, list | tuple | set) and all(isinstance(c, str) for c in cells):
            # YAML cuts [(3, 3), (3, 4)] at every comma, and "3,3" is a cell's label.
            cells = parse("[" + ",".join(cells) + "]")
        try:
            array = np.array(list(cells), dtype=float)
            if array.ndim > 1 and array.shape[-1] != 2:
                raise ValueError
            array = array.reshape(-1, 2)
        except (TypeError, ValueError):
            raise ValueError(f"{name} is {given!r}; write a cell as (row, column)") from None
        off = array[((array < 1) | (array > self.shape) | (array % 1 != 0)).any(1)]
        if off.size:
            row, column = off[0]
            raise ValueError(
                f"{name} has the cell ({row:g}, {column:g}), which is off the grid; use rows "
                f"1 to {self.shape[0]} and columns 1 to {self.shape[1]}"
            )
        return (array.astype(int) - 1) @ [self.shape[1], 1]

    def label(self, index: int | np.integer) -> str:
        row, column = divmod(int(index), self.shape[1])
        return f"{row + 1},{column + 1}"

    def describe(self, index: int | np.integer) -> str:
        return f"cell ({self.label(index).replace(',', ', ')})"

    def links_into(self, places: np.ndarray) -> np.ndarray:
        around = np.stack(np.divmod(places, self.shape[1]), axis=1)[:, None] + np.array(OFFSETS)
        on_grid = ((around >= 0) & (around < self.shape)).all(axis=2)
        origins = around[on_grid] @ [self.shape[1], 1]
        return np.stack([origins, np.repeat(places, on_grid.sum(axis=1))], axis=1)


class Regions(Space):
    """A space of named regions, or of groups such as ages, with directed links between them.

    Parameters
    ----------
    population : dict, pandas.Series or list
        The number of people by region id, as a dict or a Series. A list of the ids will do if the
        model needs no populations. Ids are kept as text.
    links : list of tuples or pandas.DataFrame, optional
        Rows of (origin, destination) or of (origin, destination, weight), or a DataFrame with those
        columns. The default weight is 1. Infection flows from the origin to the destination, so
        list a border both ways.
    outlines : dict, optional
        The shapes for maps. For each id, it is a list of rings, and each ring is an array of
        (longitude, latitude) points.
    names : dict or pandas.Series, optional
        What plots and the explorer call each region, by id. By default they use the id.
    table : pandas.DataFrame, optional
        Other data on the regions, as a DataFrame indexed by id. A column of numbers can be used as
        a parameter.

    Notes
    -----
    Each argument is kept as an attribute of the same name. `population` and `names` are then
    Series, and `links` is a DataFrame.

    See Also
    --------
    read_regions : Read regions and links from files.

    Examples
    --------
    >>> towns = epilib.Regions({"Port": 90_000, "Mill": 40_000}, [("Port", "Mill", 0.1)])
    >>> float(towns.population["Mill"])
    40000.0
    >>> towns.links
      origin destination  weight
    0   Port        Mill     0.1
    """

    dims = ("region",)

    def __init__(
        self,
        population: Mapping | pd.Series | Iterable[Hashable],
        links: Iterable[Sequence] | pd.DataFrame = (),
        outlines: Mapping | None = None,
        *,
        names: Mapping | pd.Series | None = None,
        table: pd.DataFrame | None = None,
    ) -> None:
        if isinstance(population, Mapping | pd.Series):
            ids = [str(key) for key in population.keys()]  # noqa: SIM118 (a Series iterates values)
            people = numbers("population", [count for _, count in population.items()], low=0)
        else:
            ids, people = [str(key) for key in population], np.array(np.nan)
        index = pd.Index(ids, name="region")
        if not ids or index.has_duplicates:
            problem = f"repeats {index[index.duplicated()][0]!r}" if ids else "is empty"
            raise ValueError(f"population {problem}; list each region once")
        self.population = pd.Series(people, index, name="population")
        self.outlines = outlines and {str(key): rings for key, rings in outlines.items()}
        self.shape, self.coords = (len(ids),), {"region": np.array(ids, dtype=object)}
        self._numbers = {key: i for i, key in enumerate(ids)}
        self.names = pd.Series(ids, index, name="name", dtype=object)
        if not isinstance(names, Mapping | pd.Series | None):
            raise ValueError(f"names is {names!r:.60}; give a mapping from each id to its name")
        for key, name in ({} if names is None else names).items():
            self.names.iat[self.index("names", key)] = str(name)
        self.table = pd.DataFrame(table).rename(index=str)
        self.each_index("table", list(self.table.index))  # refuses an unknown region
        self.table = self.table.reindex(index)
        if isinstance(links, pd.DataFrame):
            links = links.filter(["origin", "destination", "weight"]).itertuples(index=False)
        rows = [(*link, 1.0)[:3] for link in links]
        if any(len(row) != 3 for row in rows):
            raise ValueError("links must be rows of (origin, destination) and, if any, a weight")
        ends = [[self.index("links", place) for place in row[:2]] for row in rows]
        self.pairs = np.array(ends, dtype=int).reshape(-1, 2)
        self.weights = numbers("links' weight", [row[2] for row in rows], low=0)
        repeats = self.pairs[pd.Index(self.pairs @ [len(ids), 1]).duplicated()]
        if repeats.size:
            raise ValueError(f"links repeats {self.link_label(repeats[0])}; list each link once")
        if any("->" in key for key in ids):
            labels = pd.Index([*map(self.link_label, self.pairs.tolist())])
            if labels.has_duplicates:
                raise ValueError(
                    f"two links would both be labelled {labels[labels.duplicated()][0]!r}; "
                    "take the '->' out of the regions' ids"
                )

    def __repr__(self) -> str:
        return f"Regions({self.size} regions, {len(self.pairs)} links)"

    @property
    def links(self) -> pd.DataFrame:
        """A table with a row for each link: its origin, destination and weight."""
        origin, destination = self.coords["region"][self.pairs.T]
        return pd.DataFrame({"origin": origin, "destination": destination, "weight": self.weights})

    def index(self, name: str, place: object) -> int:
        if str(place) not in self._numbers:
            padded = [key for key in self._numbers if key.lstrip("0") == str(place)]
            remedy = f"Ids are text: write {padded[0]!r}" if padded else hint(place, self._numbers)
            raise ValueError(f"{name} has the unknown region {place!r}. {remedy}")
        return self._numbers[str(place)]

    def indices(self, name: str, places: object) -> np.ndarray:
        listed = (
            places if isinstance(places, Iterable) and not isinstance(places, str) else [places]
        )
        return np.unique(self.each_index(name, list(listed)))

    def label(self, index: int | np.integer) -> str:
        return self.coords["region"][index]

    def links_into(self, places: np.ndarray) -> np.ndarray:
        return self.pairs[np.isin(self.pairs[:, 1], places)]

    def link_field(self, name: str, stated: object) -> np.ndarray:
        """Read one number, or a number per link, from a list, a matrix or a mapping of links."""
        value = parse(stated)
        if isinstance(value, pd.DataFrame):
            ids = self.population.index
            value = value.rename(index=str, columns=str).reindex(index=ids, columns=ids).to_numpy()
        if isinstance(value, Mapping | pd.Series):
            given = dict(value.items())
            flat = np.full(len(self.pairs), extended_reals(name, given.pop("default", 0.0)))
            rows = self.find(self.link_indices(name, given), self.pairs)
            flat[rows] = extended_reals(name, [*given.values()])
            return flat
        if np.shape(value) == self.shape * 2:  # rows are origins; entries off the links are unused
            return extended_reals(name, np.asarray(value, dtype=float)[*self.pairs.T])
        array = extended_reals(name, value)
        if array.shape not in ((), self.weights.shape):
            raise ValueError(
                f"{name} has shape {array.shape}; give one number, one for each of the "
                f"{len(self.pairs)} links, or a matrix of origins by destinations"
            )
        return array
