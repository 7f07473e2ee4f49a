"""Read regions, strategies and case counts from files as Excel, R and people save them.

The readers are in `counts`, `regions` and `strategies`. All three share these steps:

    files        from a file or a DataFrame to rows of text, and which row is the header
    tables       named columns, and the search for the column that has a given role
    names        the usual names of columns
    numerals     numbers with either decimal mark
    ids          region ids, matched between files
    reports      the record of how a file was read, and the warnings

`read_counts` checks its `options`, and then uses `times`, `dates`, `layouts`, `selection`,
`periods` and `series`, in that order. `read_regions` uses `links`, `neighbours` or `geojson`,
according to the kind of file that holds the links.
"""

from epilib.readers.counts import read_counts
from epilib.readers.regions import read_regions
from epilib.readers.strategies import read_strategies

__all__ = ["read_counts", "read_regions", "read_strategies"]
