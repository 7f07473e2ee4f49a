"""`Study`, through which a paper's notebook gets its runs, and shows and saves its results."""

import base64
import html
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from IPython.display import display
from matplotlib.figure import Figure

from epilib.analysis.audit import Audit
from epilib.analysis.scan.digests import is_same_problem
from epilib.compendium import files, parameters, released, writing
from epilib.compendium.chart import SCANS_KEY, chart_name, draw_scans
from epilib.compendium.stamping import preview_jpeg, stamped_png
from epilib.core.problem import Problem
from epilib.core.results import is_same_optimum, recorded_inputs
from epilib.papers import claims
from epilib.papers.conclusions import STANDARD, judge_conclusions, run_trials
from epilib.papers.paper import Keywords, Runs, load_paper
from epilib.solver import simulate

NO_MATHJAX = "tex2jax_ignore mathjax_ignore"  # CSS classes that keep dollar signs as text


class Study:
    """One run of a paper's notebook. It collects figures and tables, which `save` then writes.

    Parameters
    ----------
    key
        The paper's key, such as "sis_cell".
    namespace
        The notebook's `globals()`. It must hold `output_dir`, `printed` and each keyword of the
        paper's `problem`. IPython's history `In` is read from it too, to learn which parameters
        papermill has set; see `parameters.read_parameters`.
    shows_values
        Whether the parameters cell spells out the values behind the figures. If so, a value counts
        as set by the user only if it has been changed.

    Attributes
    ----------
    runs
        The scenarios under the notebook's parameters. `study[name]` is one scenario's run.
    printed, reconciled
        The scenarios at the paper's own values, on which the verdicts always rest.
    """

    def __init__(self, key: str, namespace: Keywords, shows_values: bool = False) -> None:
        self.paper = load_paper(key)
        values = parameters.read_parameters(self.paper, namespace, shows_values)
        self.runs = parameters.build_runs(self.paper, values)
        self.printed, self.reconciled = self._own_runs(printed=True), self._own_runs(printed=False)

        output_dir = values["output_dir"]
        self._output_dir = None if output_dir in (None, parameters.UNSET) else Path(str(output_dir))
        default_root = "../results" if Path.cwd().name == "notebooks" else "results"
        root = os.environ.get("EPILIB_RESULTS") or default_root
        self.folder = self._output_dir or Path(root, key)
        # Results of changed values replace the reference results only if the user asks for that.
        self._needs_new_folder = not self._output_dir and (self.runs.given or self.runs.printed)
        writing.require_folder(Path("runs") if self._needs_new_folder else self.folder)

        self._files: dict[str, bytes] = {}  # the content of each file, by name
        self._captions: dict[str, str] = {}
        self._drawing_code: str | None = None  # the file that is drawing, if not the notebook
        self._edited: dict[str, xr.Dataset] = {}  # runs of problems that are not the paper's
        self._released_namespace: dict[str, object] = {}

    def _own_runs(self, printed: bool) -> Runs:
        """Return the runs at the paper's values. If `self.runs` are those, they are solved once."""
        is_same = self.runs.printed == printed and not self.runs.given
        return self.runs if is_same else Runs(self.paper, printed)

    def __getitem__(self, scenario: str) -> xr.Dataset:
        return self._edited[scenario] if scenario in self._edited else self.runs[scenario]

    def parameters(self, scenario: str) -> Keywords:
        """Return the values of the parameters cell, with the changes that define a scenario.

        A value that the user has set overrides those changes, and `printed` is applied.
        """
        paper, runs = self.paper, self.runs
        values = {**paper.defaults, **runs.keywords(scenario)}
        if paper.controlled_run and paper.scenarios[scenario].controlled:
            is_optimum = runs.printed or "cost" in runs.given  # as in `blocking.run_for_figure`
            values |= {"cost": "printed"} if is_optimum else paper.notebook_values
        return values | runs.given

    def keep(self, scenario: str, problem: Problem, run: xr.Dataset) -> None:
        """Keep the notebook's run of a scenario, to be saved as `<scenario>.nc`.

        If the problem is the paper's, the verdicts reuse the run. If the user has edited it, they
        do not, and the results go to a new folder as they do after a change of values.
        """
        values = dict(self.parameters(scenario))
        if values.get("cost") == "reversed":  # that sweep works on the printed problem
            values["cost"] = "printed"
        papers = self.paper.problem(**values)
        if is_same_problem(problem, papers):
            # With the paper's record of the inputs, `epilib.check` can rebuild the problem.
            inputs = simulate(papers, times=[0]).attrs["inputs"]
            self.runs.cache[scenario] = run.assign_attrs(inputs=inputs)
            self._edited.pop(scenario, None)
        else:
            self._edited[scenario], self._needs_new_folder = run, not self._output_dir

    def show(self, *sections: str) -> None:
        """Draw the figures of some sections, as the notebooks of release 0.2.0 do."""
        released.show(self, self.paper.key, sections, self._released_namespace)

    def snapshots(self, *steps: int) -> list[int]:
        """Return the steps of the paper's snapshots, rescaled if the user changed the horizon."""
        scale = self.runs.problem().steps / self.paper.defaults["steps"]
        return sorted({round(step * scale) for step in steps})

    def say(self, text: str, lead: str = "") -> None:
        """Show a paragraph of text, after an optional lead in bold."""
        bold = f"<b>{html.escape(lead)}</b> " if lead else ""
        markup = f'<p class="{NO_MATHJAX}">{bold}{html.escape(text)}</p>'
        display({"text/plain": f"{lead} {text}".strip(), "text/html": markup}, raw=True)

    def table(self, name: str | None, table: pd.DataFrame, show: bool = True) -> None:
        """Show a table. If it has a name, keep it to be saved as `<name>.csv`."""
        if name:
            self._files[f"{name}.csv"] = files.to_csv(table)
        if show:
            text = files.format_for_display(table)
            with pd.option_context("display.max_colwidth", None):
                markup = text.to_html(index=False, border=0, classes=NO_MATHJAX)
            plain = text.to_csv(index=False, lineterminator="\n")
            display({"text/plain": plain, "text/html": markup}, raw=True)

    def figure(
        self, name: int | str, figure: Figure, sentence: str, stamp: str | None = None
    ) -> None:
        """Show a figure with a caption, and keep it to be saved as `figNN.png` or `<name>.png`.

        Parameters
        ----------
        name
            The figure's number in the paper, or a name for a figure that is not in the paper.
        sentence
            The caption.
        stamp
            The footnote that says which values are behind the figure; by default `self.stamp()`.
        """
        file, origin, caption = f"{name}.png", f"After {self.paper.citation}", sentence
        if isinstance(name, int):
            file, caption = f"fig{name:02d}.png", f"Figure {name}. {sentence}"
            origin += f", Figure {name}"
        code = self._drawing_code or f"notebooks/{self.paper.key}.ipynb"
        credit = f"{origin}. Drawn by epilib, {code}."
        png = stamped_png(figure, self.stamp() if stamp is None else stamp, credit)
        self._files[file], self._captions[file] = png, sentence
        preview = base64.b64encode(preview_jpeg(png)).decode()
        display({"image/jpeg": preview, "text/plain": file}, raw=True)
        self.say(caption)

    def stamp(
        self, controlled: bool = True, scenario: str | None = None, bounds: Sequence[str] = ()
    ) -> str:
        """Return a footnote that says which values are behind a figure.

        Parameters
        ----------
        controlled
            Whether the figure shows a run with control.
        scenario
            The scenario that it shows, if that has inferred values of its own.
        bounds
            The inferred bounds on controls that affect it, if not all of them do.
        """
        text = parameters.describe_values(self.runs, controlled, scenario, bounds)
        return f"{text} The user has edited the model." if self._edited else text

    def values(self) -> None:
        """Show each value in use, marked printed, assumed, inferred or given."""
        self.table("values", parameters.tabulate_values(self.runs))

    def conclusions(self) -> None:
        """Show the verdict on each conclusion, and a chart of the range over which it holds."""
        module = self.paper.module("conclusions")
        trials = run_trials(module.CONCLUSIONS, self.reconciled)
        verdicts = judge_conclusions(module.CONCLUSIONS, trials)
        self.table("trials", trials.drop(columns="effects"), show=False)
        self.table("conclusions", verdicts, show=False)
        self.say(f"{module.SETTING} {STANDARD}", lead="The paper's setting, as we rebuilt it.")
        self._drawing_code = "compendium/chart.py"
        for number, row in enumerate(verdicts.itertuples(), 1):
            conclusion, title = module.CONCLUSIONS[number - 1], f"C{number}. {row.conclusion}"
            self.say(f"{row.reason} {row.caveats}", lead=f"{title} Verdict: {row.verdict}.")
            if conclusion.scans:
                figure = draw_scans(conclusion, trials[trials.id == row.id], title)
                self.figure(chart_name(number), figure, str(row.range), stamp=SCANS_KEY)
        self._drawing_code = None

    def findings(self) -> None:
        """Show the remarks on the paper, the audit of its costates, and its claims' verdicts."""
        module = self.paper.module("remarks")
        audits = module.audits(self.printed, self.reconciled)
        rows = []
        for text, is_supported in module.remarks(self.printed, self.reconciled, audits):
            self.say(text if is_supported else f"NOT BORNE OUT by this run: {text}")
            rows.append((text, bool(is_supported)))
        self.table("remarks", pd.DataFrame(rows, columns=["text", "shown"]), show=False)
        self._show_audits(audits)
        self._show_claims()

    def _show_audits(self, audits: dict[str, Audit]) -> None:
        """Show a summary of each audit, and the equations of the first."""
        rows = []
        for label, audit in audits.items():
            J, optimum = audit.fixed_point.objective, audit.optimum
            excess = 0.0 if is_same_optimum(J, optimum) else (J - optimum) / abs(optimum)
            error = max(audit.gradient_error.values())
            rows.append((label, error, J, optimum, float(f"{excess:.4g}")))
        columns = ["problem", "gradient_error", "J_of_printed_sweep", "lowest_J", "relative_excess"]
        self.say(
            "The printed costates against the exact ones. Errors are relative, so 1 is 100%. An "
            "equation's step error is measured against the change that one step should make, "
            "which can be tiny. It can therefore be huge while the error of the gradient, which "
            "decides where the sweep goes, stays small."
        )
        self.table("audit", pd.DataFrame(rows, columns=columns))
        first = next(iter(audits.values()))
        self.table("audit_equations", first.equations.reset_index())
        self.table("audit_terms", first.terms, show=False)

    def _show_claims(self) -> None:
        """Show how many claims pass, why the others fail, and whether a misprint explains that."""
        module = self.paper.module("claims")
        table = claims.judge_claims(
            module.CLAIMS, self.printed, self.reconciled, module.FINDINGS, module.REPEATS
        )
        self.table("claims", table, show=False)
        counts = claims.count_verdicts(table)
        listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        self.say(f"Of {sum(counts.values())} claims: {listed}. Those that fail come down to these:")
        failed = table[table.verdict == "not reproduced"].groupby("finding", sort=False).id
        numbers = failed.agg(lambda ids: ", ".join(name.rpartition("-")[2] for name in ids))
        self.table(None, numbers.reset_index(name="claims"))
        if self.paper.printed_rates:
            misprints = claims.try_misprints(module.CLAIMS, self.printed)
            self.table("slips", misprints, show=False)
            self.say(
                "Would one misprinted rate explain the failures without control? In these best "
                "trials, “mended” counts claims that start to hold, and “broken” those that stop."
            )
            self.table(None, misprints.head(3))

    def save(self) -> None:
        """Write the figures, the tables and every scenario's run, all of them or none."""
        runs = {name: self[name] for name in self.paper.scenarios}
        self.table("numbers", _tabulate_key_numbers(runs), show=False)
        captions = pd.DataFrame(self._captions.items(), columns=["file", "sentence"])
        self.table("figures", captions, show=False)
        if self._needs_new_folder:
            self.folder = writing.new_folder(Path("runs", self.paper.key))
        with writing.transaction(self.folder, self._may_replace) as scratch:
            for name, content in self._files.items():
                (scratch / name).write_bytes(content)
            for name, run in runs.items():
                run.to_netcdf(scratch / f"{name}.nc", engine="h5netcdf")
        figures, tables = len(self._captions), len(self._files) - len(self._captions)
        # The stored notebooks must not show a path, so the usual place goes unnamed.
        is_usual_place = not self._needs_new_folder and self._output_dir in (None, Path())
        where = "with the results of this paper" if is_usual_place else f"in {self.folder}"
        self.say(f"Wrote {figures} figures, {tables} tables and {len(runs)} runs, {where}.")

    def _may_replace(self, path: Path) -> bool:
        """Return whether a file is epilib's, or a table with the same header as its replacement.

        The second case covers tables that users add to their own copy of a notebook.
        """
        if files.is_ours(path):
            return True
        header = self._files.get(path.name, b"").partition(b"\n")[0]
        return path.suffix == ".csv" and path.read_bytes().splitlines()[:1] == [header]


def _tabulate_key_numbers(runs: dict[str, xr.Dataset]) -> pd.DataFrame:
    """Return J, the cases, the peak and the final totals of each run."""
    rows = []
    for name, run in runs.items():
        numbers = {"J": run.objective, "cases": run.cases, "highest I": run.I.max()}
        compartments = recorded_inputs(run)["initial"]
        numbers |= {f"total {k} at the end": run[k][-1].sum() for k in compartments}
        for quantity, value in numbers.items():
            rows.append((name, quantity, float(value) if abs(value) > claims.NEGLIGIBLE else 0.0))
    return pd.DataFrame(rows, columns=["run", "quantity", "value"])
