"""The `epilib` command. Subcommands import the compendium when they run, to keep `--help` quick."""

import argparse
import re
import signal
import sys
import tempfile
from pathlib import Path

import pandas as pd

from epilib.core.results import VERSION
from epilib.papers import KEYS


def parser() -> argparse.ArgumentParser:
    """Return the parser of the command line. It sets `run` to the subcommand's function."""
    top = argparse.ArgumentParser(
        prog="epilib", description="Rerun and verify five papers on epidemic control."
    )
    top.add_argument("--version", action="version", version=f"epilib {VERSION}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    rerun = commands.add_parser(
        "reproduce", help="write the papers' figures and tables, and the report"
    )
    verify = commands.add_parser(
        "verify", help="recompute in a scratch folder, and compare with stored results"
    )
    for command, run in ((rerun, _reproduce), (verify, _verify)):
        command.add_argument(
            "keys", nargs="*", metavar="KEY", help=f"all by default: {', '.join(KEYS)}"
        )
        command.set_defaults(run=run)
    rerun.add_argument(
        "--out", type=Path, metavar="DIR", help="default: results, or with -p a new folder in runs/"
    )
    rerun.add_argument(
        "-p", nargs=2, action="append", default=[], dest="parameters", metavar=("NAME", "VALUE"),
        help="set a keyword of a paper's problem, or `-p printed true` for the printed values",
    )  # fmt: skip
    # Without this, argparse takes a value such as -1e-4 for an option.
    rerun._negative_number_matcher = re.compile(r"-\.?\d|-inf")
    verify.add_argument(
        "--results", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    copy = commands.add_parser(
        "notebooks", help="copy the notebooks into a folder, to open in JupyterLab"
    )
    copy.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("notebooks"),
        metavar="DIR",
        help="default: notebooks",
    )
    copy.set_defaults(run=_notebooks)
    return top


def main(argv: list[str] | None = None) -> int:
    """Return the exit status: 0 on success, 1 if verification finds a difference, 2 on an error."""
    arguments = parser().parse_args(argv)
    # SIGTERM then raises KeyboardInterrupt, so that it cleans up as Ctrl-C does.
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return arguments.run(arguments)
    except (ValueError, TypeError, OSError) as error:
        print(f"epilib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("epilib: interrupted. Earlier results are untouched.", file=sys.stderr)
        return 128 + signal.SIGINT  # the shell's convention
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _reproduce(arguments: argparse.Namespace) -> int:
    """Run `epilib reproduce`."""
    from epilib.compendium.reproduce import reproduce

    out = reproduce(arguments.keys or KEYS, arguments.out, dict(arguments.parameters))
    _print_verdicts(out)
    print(f"Done. Wrote {out}; open {out / 'index.html'}")
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    """Run `epilib verify`."""
    from epilib.compendium.reproduce import reproduce
    from epilib.compendium.verify import TOLERANCE, differences

    stored, keys = arguments.results, arguments.keys or KEYS
    if not any((stored / key).is_dir() for key in KEYS):
        raise ValueError(
            f"{stored} holds no results; run `epilib reproduce`, or name their folder with "
            "--results"
        )
    with tempfile.TemporaryDirectory() as scratch:
        reproduce(keys, Path(scratch), {})
        lines = list(differences(stored, Path(scratch), keys))
        _print_verdicts(Path(scratch))
    if lines:
        print("\n".join(lines))
        print(
            f"FAILED: {len(lines)} difference(s) from {stored}, at a relative tolerance of "
            f"{TOLERANCE:g}."
        )
        return 1
    print(f"Verified: {stored} agrees with a fresh run, at a relative tolerance of {TOLERANCE:g}.")
    print(f"Open {stored / 'index.html'} for the verdicts.")
    return 0


def _notebooks(arguments: argparse.Namespace) -> int:
    """Run `epilib notebooks`."""
    from epilib.compendium.reproduce import copy_notebooks

    new = copy_notebooks(arguments.folder)
    print(
        f"Copied {len(new)} notebooks; any already there were kept. Open them with: jupyter lab "
        f"{arguments.folder}"
    )
    return 0


def _print_verdicts(folder: Path) -> None:
    for row in pd.read_csv(folder / "conclusions.csv").itertuples():
        print(f"{row.paper:16} {row.verdict:16} {row.conclusion}")


if __name__ == "__main__":
    sys.exit(main())
