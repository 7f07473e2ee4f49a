"""What a paper's notebook works with: its runs, and the figures and tables that it writes."""

import base64
import html
import os
import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from IPython.display import display
from matplotlib.figure import Figure

from epilib.analysis.audit import Audit
from epilib.compendium import files, writing
from epilib.compendium.chart import where_it_holds
from epilib.compendium.ownership import is_ours
from epilib.compendium.stamping import stamped_png
from epilib.core.results import is_same_optimum
from epilib.core.values import parse, refuse_unknown
from epilib.papers import conclusions, ledger
from epilib.papers.paper import Paper, Runs, paper
from epilib.solver import require_memory

UNSET = "default"  # in a parameters cell; None would not do, because it switches a threshold off


def settings(source: Paper, values: Mapping[str, Any]) -> Runs:
    """The runs that a notebook's parameters ask for. Bad values are refused before any is made."""
    refuse_unknown(values, ["output_dir", "printed", *source.defaults])
    printed = parse(values.get("printed", False))
    if printed not in (True, False):
        raise ValueError(f"printed is {printed!r}; give true or false")
    given = {
        k: v
        for k, v in values.items()
        if k in source.defaults and not (isinstance(v, str) and v == UNSET)
    }
    runs = Runs(source, bool(printed), given)
    for name in source.scenarios:
        problem = runs.problem(name)
        require_memory(problem, problem.steps * len(source.scenarios), solving=True, fewer="")
    return runs


class Study:
    """One run of a paper's notebook. Nothing is written until `save`.

    `study[scenario]` is a run under the notebook's parameters. `study.printed` and
    `study.reconciled` hold the runs at the paper's own values, on which the verdicts rest.
    """

    def __init__(self, key: str, namespace: Mapping[str, Any], shows_values: bool = False) -> None:
        """shows_values: the parameters cell holds the figures' values. One left so is not set."""
        self.paper = paper(key)
        # papermill only warns of an unknown name, so read the cell that it injected.
        cells = [cell for cell in namespace.get("In", ()) if cell.startswith("# Parameters\n")]
        injected = re.findall(r"^(\w+) =", "".join(cells[-1:]), re.M)
        values = {
            k: namespace[k] for k in ["output_dir", "printed", *self.paper.defaults, *injected]
        }
        for name, shown in self.paper.parameters.items() if shows_values else ():
            if name not in injected and _is_same(values[name], shown):
                values[name] = UNSET
        self.runs = settings(self.paper, values)
        own = {printed: Runs(self.paper, printed) for printed in (True, False)}
        if not self.runs.given:  # they are the same runs, so solve them once
            own[self.runs.printed] = self.runs
        self.printed, self.reconciled = own[True], own[False]
        named = values["output_dir"]
        self._named = None if named is None or named == UNSET else Path(str(named))
        root = os.environ.get("EPILIB_RESULTS") or (
            "../results" if Path.cwd().name == "notebooks" else "results"
        )
        self.folder = self._named or Path(root, key)
        self._is_apart = not self._named and bool(self.runs.given or self.runs.printed)
        writing.require_folder(Path("runs") if self._is_apart else self.folder)
        self._files: dict[str, bytes] = {}
        self._captions: dict[str, str] = {}
        self._drawn_by = f"notebooks/{key}.ipynb"

    def show(self, *sections: str) -> None:
        """Draw and caption the figures of these sections, which `compendium/figures` has."""
        module = import_module(f"epilib.compendium.figures.{self.paper.key}")
        before, self._drawn_by = self._drawn_by, f"compendium/figures/{self.paper.key}.py"
        try:
            for section in sections:
                getattr(module, section.replace(" ", "_"))(self)
        finally:
            self._drawn_by = before

    def __getitem__(self, scenario: str) -> xr.Dataset:
        return self.runs[scenario]

    def snapshots(self, *steps: int) -> list[int]:
        """The paper's instants, scaled if the horizon was changed."""
        scale = self.runs.problem().steps / self.paper.defaults["steps"]
        return sorted({round(step * scale) for step in steps})

    def say(self, text: str, lead: str = "") -> None:
        """Show a sentence whose numbers were computed."""
        bold = lead and f"<b>{html.escape(lead)}</b> "
        markup = f'<p class="tex2jax_ignore mathjax_ignore">{bold}{html.escape(text)}</p>'
        display({"text/plain": f"{lead} {text}".strip(), "text/html": markup}, raw=True)

    def table(self, name: str | None, table: pd.DataFrame, show: bool = True) -> None:
        """Show a table, and keep it as `<name>.csv`."""
        if name:
            self._files[f"{name}.csv"] = files.csv(table)
        if show:
            with pd.option_context("display.max_colwidth", None):
                text = files.readable(table)
                markup = text.to_html(
                    index=False, border=0, classes="tex2jax_ignore mathjax_ignore"
                )
                display(
                    {
                        "text/plain": text.to_csv(index=False, lineterminator="\n"),
                        "text/html": markup,
                    },
                    raw=True,
                )

    def figure(
        self, name: int | str, figure: Figure, sentence: str, stamp: str | None = None
    ) -> None:
        """Show a figure with its sentence, and keep it as `figNN.png` or `<name>.png`.

        Its foot says which values it rests on and which code drew it.
        """
        file = f"fig{name:02d}.png" if isinstance(name, int) else f"{name}.png"
        origin = f"After {self.paper.citation}" + (
            f", Figure {name}" if isinstance(name, int) else ""
        )
        source = f"{origin}. Drawn by epilib, {self._drawn_by}."
        png = stamped_png(figure, self.stamp() if stamp is None else stamp, source)
        self._files[file], self._captions[file] = png, sentence
        shown = {"image/png": base64.b64encode(png).decode(), "text/plain": file}
        display(
            shown, raw=True, metadata={"image/png": {"width": round(figure.get_figwidth() * 96)}}
        )
        self.say(f"Figure {name}. {sentence}" if isinstance(name, int) else sentence)

    def stamp(
        self, controlled: bool = True, scenario: str | None = None, bounds: Sequence[str] = ()
    ) -> str:
        """The values that a figure rests on.

        scenario: the run that it shows, if that has values of its own.
        bounds: the inferred bounds that act in it, if not all do.
        """
        runs, source = self.runs, self.paper
        own = source.scenarios[scenario].inferred if scenario else {}
        inferred = [
            f"{k}={v:g} (printed {source.defaults[k]:g})"
            for k, v in own.items()
            if k not in runs.given
        ]
        for name in dict.fromkeys([*source.reconciled, *bounds]):
            printed = "".join(f" (printed {other:g})" for other in source.sources[name][2:])
            is_acting = name in bounds if bounds else controlled
            if (printed or is_acting) and name not in runs.given:
                inferred.append(f"{name}={self.reconciled.value(name):g}{printed}")
        if not source.has_printed_values:
            text = source.stamp
        elif "cost" in source.sources and controlled and "cost" in runs.given and not source.solver:
            text = "Printed rates; the optimum of the cost set below"
        elif runs.printed or not (inferred or (controlled and source.stamp)):
            text = "Printed values" + ("; assumed weights and bounds" if controlled else "")
        else:
            text = f"Reconciled values: {', '.join(inferred)}" if inferred else source.stamp
        changed = ", ".join(f"{name} = {value!r:.40}" for name, value in runs.given.items())
        return f"{text}. Set by the user instead: {changed}." if changed else f"{text}."

    def values(self) -> None:
        """Show each value in use, marked printed, assumed, inferred or given."""
        source, rows = self.paper, []
        used = {
            k: v
            for k, v in (source.defaults | self.runs.keywords() | self._reading()).items()
            if v is not None or k in self.runs.given
        }
        extra = {
            k: v
            for k, v in source.more_values.items()
            if k.removesuffix("_others").partition(" of F")[0] not in self.runs.given
            and not (self.runs.printed and source.has_printed_values)
        }
        for name, value in (used | extra).items():
            status, reason, *also = source.sources.get(name, ("printed", ""))
            printed = _text(value) if status == "printed" else "".join(map(_text, also))
            if name in self.runs.given:
                status, reason = "given", "set by the user"
            elif self.runs.printed and name in source.reconciled:
                status, reason = ("printed", "") if also else ("assumed", reason)
            rows.append((name, _text(value), printed, status, reason))
        self.table(
            "values", pd.DataFrame(rows, columns=["name", "value", "printed", "status", "reason"])
        )

    def _reading(self) -> dict[str, Any]:
        """The cost behind the controlled figures, where a paper can be read in several ways."""
        own = self.runs.keywords(self.paper.main)
        return {"cost": own["cost"]} if "cost" in own else {}

    def conclusions(self) -> None:
        """Show the verdict on each conclusion, and where it holds."""
        listed = self.paper.part("conclusions").CONCLUSIONS
        tried = conclusions.trials(listed, self.printed, self.reconciled)
        verdicts = conclusions.verdicts(listed, tried)
        self.table("trials", tried, show=False)
        self.table("conclusions", verdicts, show=False)
        for number, row in enumerate(verdicts.itertuples(), 1):
            self.say(str(row.reason), lead=f"{number}. {row.conclusion} Verdict: {row.verdict}.")
        values = "the paper's run uses the values of the numbered figures"
        if not self.paper.has_printed_values:
            values = f"ranges are over {len(self.reconciled.stand_ins)} stand-ins"
        self._drawn_by = "compendium/chart.py"
        self.figure(
            "conclusions",
            where_it_holds(tried, verdicts, f"{self.paper.citation}: where each conclusion holds"),
            f"Each test of each conclusion, in the paper's run and beyond it; {values}.",
            " ".join(
                f"({k})\N{NO-BREAK SPACE}{text}" for k, text in enumerate(verdicts.conclusion, 1)
            ),
        )
        self._drawn_by = f"notebooks/{self.paper.key}.ipynb"

    def findings(self) -> None:
        """Show where the paper and the computation part ways, the audit, and the verdicts."""
        module = self.paper.part("remarks")
        audits = module.audits(self.printed, self.reconciled)
        remarks = pd.DataFrame(module.remarks(self.printed, self.reconciled, audits)).astype(
            {"shown": bool}
        )
        for remark in remarks.itertuples():
            self.say(
                str(remark.text) if remark.shown else f"NOT BORNE OUT by this run: {remark.text}"
            )
        self.table("remarks", remarks, show=False)
        self._audit_tables(audits)
        stated = self.paper.part("claims")
        rows = ledger.ledger(
            stated.CLAIMS, self.printed, self.reconciled, stated.FINDINGS, stated.REPEATS
        )
        self.table("claims", rows, show=False)
        counts = ledger.counts(rows)
        listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        self.say(f"Of {sum(counts.values())} claims: {listed}. Those that fail come down to these:")
        failed = rows[rows.verdict == "not reproduced"].groupby("finding", sort=False).id
        numbers = failed.agg(lambda ids: ", ".join(name.rpartition("-")[2] for name in ids))
        self.table(None, numbers.reset_index(name="claims"))
        if self.paper.printed_rates:
            slips = ledger.slips(stated.CLAIMS, self.printed)
            self.table("slips", slips, show=False)
            self.say("Would one wrong printed rate explain the failures without control? The best:")
            self.table(None, slips.head(3))

    def _audit_tables(self, audits: dict[str, Audit]) -> None:
        rows = []
        for label, found in audits.items():
            J = found.fixed_point.attrs["objective"]
            gap = 0.0
            if not is_same_optimum(J, found.optimum):
                gap = float(f"{(J - found.optimum) / abs(found.optimum):.4g}")
            rows.append((label, max(found.gradient_error.values()), J, found.optimum, gap))
        columns = [
            "problem",
            "gradient_error",
            "J_of_printed_sweep",
            "lowest_J",
            "relative_excess",
        ]
        self.say("The printed costates against the exact ones (errors are relative; 1 is 100%):")
        self.table("audit", pd.DataFrame(rows, columns=columns))
        first = next(iter(audits.values()))
        self.table("audit_equations", first.equations.reset_index())
        self.table("audit_terms", first.terms, show=False)

    def save(self) -> None:
        """Write the figures, tables and runs, once all of them are complete."""
        runs = {name: self.runs[name] for name in self.paper.scenarios}
        rows = []
        for name, run in runs.items():
            numbers = {
                "J": run.attrs["objective"],
                "cases": run.attrs["cases"],
                "highest I": run.I.max(),
            }
            numbers |= {
                f"total {k} at the end": run[k][-1].sum() for k in self.runs.problem().initial
            }
            rows += [
                (name, quantity, float(value) * (abs(float(value)) > 1e-6))
                for quantity, value in numbers.items()
            ]
        self.table("numbers", pd.DataFrame(rows, columns=["run", "quantity", "value"]), show=False)
        self.table(
            "figures",
            pd.DataFrame(self._captions.items(), columns=["file", "sentence"]),
            show=False,
        )
        if self._is_apart:  # changed values never replace the reference results unasked
            self.folder = writing.new_folder(Path("runs", self.paper.key))
        with writing.staged(self.folder, lambda path: is_ours(path) or self._is_own(path)) as new:
            for name, content in self._files.items():
                (new / name).write_bytes(content)
            for name, run in runs.items():
                run.to_netcdf(new / f"{name}.nc", engine="h5netcdf")
        tables = len(self._files) - len(self._captions)
        is_reference = not self._is_apart and self._named in (None, Path())
        where = "with the results of this paper" if is_reference else f"in {self.folder}"
        self.say(
            f"Wrote {len(self._captions)} figures, {tables} tables and {len(runs)} runs, {where}."
        )

    def _is_own(self, path: Path) -> bool:
        """Whether a table has the header of the one that is to replace it."""
        header = self._files.get(path.name, b"").partition(b"\n")[0]
        return path.suffix == ".csv" and path.read_bytes().splitlines()[:1] == [header]


def _is_same(value: Any, shown: Any) -> bool:
    try:
        return repr(value) == repr(shown) or bool(value == shown)
    except ValueError:  # an array
        return False


def _text(value: Any) -> str:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        value = list(value)  # cells
    return f"{value:g}" if isinstance(value, float) else f"{value!s:.60}"
