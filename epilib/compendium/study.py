"""What a paper's notebook works with: its runs, and the figures and tables that it writes."""

import base64
import html
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from IPython.display import display
from matplotlib.figure import Figure

from epilib.analysis.audit import Audit
from epilib.compendium import files
from epilib.compendium.stamping import stamped_png
from epilib.core.results import same
from epilib.core.values import parse, refuse_unknown
from epilib.papers import claims
from epilib.papers.paper import Paper, Runs, paper
from epilib.solver.resources import require_memory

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
        require_memory(
            problem := runs.problem(name),
            problem.steps * len(source.scenarios),
            solving=True,
            fewer="",
        )
    return runs


class Study:
    """One run of a paper's notebook. Nothing is written until `save`.

    `study[scenario]` is a run under the notebook's parameters. `study.printed` and
    `study.reconciled` hold the runs at the paper's own values, on which the verdicts rest.
    """

    def __init__(self, key: str, namespace: Mapping[str, Any]) -> None:
        self.paper = paper(key)
        # papermill only warns of an unknown name, so read the cell that it injected.
        injected = [cell for cell in namespace.get("In", ()) if cell.startswith("# Parameters\n")]
        names = [
            "output_dir",
            "printed",
            *self.paper.defaults,
            *re.findall(r"^(\w+) =", "".join(injected[-1:]), re.M),
        ]
        self.runs = settings(self.paper, {name: namespace[name] for name in names})
        self.printed, self.reconciled = (
            self.runs
            if printed == self.runs.printed and not self.runs.given
            else Runs(self.paper, printed)
            for printed in (True, False)
        )
        root = os.environ.get("EPILIB_RESULTS") or (
            "../results" if Path.cwd().name == "notebooks" else "results"
        )
        self.folder = (
            Path(root, key)
            if namespace["output_dir"] == UNSET
            else Path(str(namespace["output_dir"]))
        )
        files.require_folder(self.folder)
        self._files: dict[str, bytes] = {}
        self._captions: dict[str, str] = {}

    def __getitem__(self, scenario: str) -> xr.Dataset:
        return self.runs[scenario]

    def snapshots(self, *steps: int) -> list[int]:
        """The paper's instants, scaled if the horizon was changed."""
        scale = self.runs.problem().steps / self.paper.defaults["steps"]
        return sorted({round(step * scale) for step in steps})

    def say(self, text: str) -> None:
        """Show a sentence whose numbers were computed."""
        display(
            {
                "text/plain": text,
                "text/html": f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(text)}</p>',
            },
            raw=True,
        )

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

        Its foot says which values it rests on and which notebook drew it.
        """
        file = f"fig{name:02d}.png" if isinstance(name, int) else f"{name}.png"
        origin = f"After {self.paper.citation}" + (
            f", Figure {name}" if isinstance(name, int) else ""
        )
        source = f"{origin}. Drawn by epilib, notebooks/{self.paper.key}.ipynb."
        png = stamped_png(figure, self.stamp() if stamp is None else stamp, source)
        self._files[file], self._captions[file] = png, sentence
        shown = {"image/png": base64.b64encode(png).decode(), "text/plain": file}
        display(
            shown, raw=True, metadata={"image/png": {"width": round(figure.get_figwidth() * 96)}}
        )
        self.say(f"Figure {name}. {sentence}" if isinstance(name, int) else sentence)

    def stamp(self, controlled: bool = True) -> str:
        """The values that a figure rests on."""
        runs, source = self.runs, self.paper
        inferred = [
            f"{name}={value:g}" + "".join(f" (printed {other:g})" for other in printed)
            for name, value in source.reconciled.items()
            if ((printed := source.sources[name][2:]) or controlled) and name not in runs.given
        ]
        if not source.has_printed_values:
            text = source.stamp
        elif source.controlled_run and controlled and "cost" in runs.given:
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
            for k, v in (source.defaults | self.runs.keywords()).items()
            if v is not None or k in self.runs.given
        }
        extra = {
            k: v
            for k, v in source.more_values.items()
            if k.removesuffix("_others") not in self.runs.given
        }
        for name, value in (used | extra).items():
            status, reason, *also = source.sources.get(name, ("printed", ""))
            printed = (
                _text(source.defaults[name]) if status == "printed" else "".join(map(_text, also))
            )
            if name in self.runs.given:
                status, reason = "given", "set by the user"
            elif self.runs.printed and name in source.reconciled:
                status, reason = ("printed", "") if also else ("assumed", reason)
            rows.append((name, _text(value), printed, status, reason))
        self.table(
            "values", pd.DataFrame(rows, columns=["name", "value", "printed", "status", "reason"])
        )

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
        ledger = claims.ledger(self.paper.part("claims").CLAIMS, self.printed, self.reconciled)
        self.table("claims", ledger, show=False)
        counts = ", ".join(
            f"{(ledger.verdict == verdict).sum()} {verdict}" for verdict in claims.VERDICTS
        )
        self.say(
            f"Of {len(ledger)} claims, the computed verdicts are: {counts}. These are not "
            "reproduced:"
        )
        self.table(
            None,
            ledger[ledger.verdict == "not reproduced"][
                ["where", "quantity", "stated", "printed", "reconciled"]
            ],
        )

    def _audit_tables(self, audits: dict[str, Audit]) -> None:
        rows = []
        for label, found in audits.items():
            J = found.fixed_point.attrs["objective"]
            gap = (
                0.0
                if same(J, found.optimum)
                else float(f"{(J - found.optimum) / abs(found.optimum):.4g}")
            )
            rows.append((label, max(found.gradient_error.values()), J, found.optimum, gap))
        columns = [
            "problem",
            "gradient_error",
            "J_of_printed_sweep",
            "optimal_J",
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
        with files.staged(self.folder) as scratch:
            for name, content in self._files.items():
                (scratch / name).write_bytes(content)
            for name, run in runs.items():
                run.to_netcdf(scratch / f"{name}.nc")
        tables = len(self._files) - len(self._captions)
        self.say(f"Wrote {len(self._captions)} figures, {tables} tables and {len(runs)} runs.")


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else f"{value!s:.60}".replace(",)", ")")
