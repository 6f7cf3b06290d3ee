"""What a solve or an evaluation returns."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from pydcots.outcome.outcome import Outcome
from pydcots.runtime.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Outcome):
    """A switching plan, its AC check and its outage audit. `solve`, `evaluate`, `audit` and `load_result` make one.

    Costs are in $/h, lines are 1-based branch rows, and what does not apply is None. With a profile, costs are means
    weighted by hours, and the tables, the written case and the audit show the one period `periods.shown`.

    Attributes:
        status: The verdict, a `Status`.
        opened, closed: The lines that the plan opens and closes, each in rising order.
        splits: The buses that it splits. Each has `bus`, `new_bus`, and the `lines`, `generators`, `load` and `shunt`
            that move.
        out_of_service: The lines that were taken out before anything else.
        cost, base_cost: The AC cost with the plan, and of the grid as given. None where no dispatch was found, or
            none that keeps the security level. At the level "priced" they include the charge for overloads.
        priced: At that level, the generation cost and the total overload, `before` and `after`.
        congestion: Its cost, and the limits that bind, `before` and `after`.
        lower_bound: An AC cost that no topology within the run's limits on switching can beat.
        steps: For `auto`, an order in which to switch the lines. Each has `line`, `from_bus`, `to_bus`, `action`,
            the `cost` after it, a `status` that says why if there is none, and the limits that it `relieves`.
        alternatives: For `auto`, up to five other plans, each checked as the plan is.
        rejected: Where `auto` finds nothing, the most promising candidates and what ruled each out.
        candidates: Other plans that were solved on AC on the way.
        security: The outage audit, with `level`, `outages`, `complete`, `worse`, `before` and `after`.
        periods: The costs in each period of the profile.
        islands, islanded: The number of islands with the plan, and whether it made more.
        violation: The worst breach of any AC constraint, found by separate code, in per unit or radians.
        command, method, engine: What was run. `method` is None unless the command is "solve".
        termination: How the search ended, such as "time_limit".
        objective: The switching model's own generation cost, without the penalty.
        bound: A lower bound on the switching model's objective, penalty included. Only QC's also bounds the AC cost.
        switch_penalty: The penalty that gave the plan, in $/h a line.
        training: The trained DC parameters.
        notes: What else to know about the grid and the run, as sentences.
        seconds, phase_seconds: Wall time, in all and by phase.
        settings, versions: The options used, and the versions of pydcots and its solvers.
        network: The grid, which `solve` and `evaluate` take as a case.

    `detail` is not public.
    """

    # Parts of the report package load pandas and Matplotlib, so each method imports only its own.

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints, in plain JSON values. A number that is not finite becomes None."""
        from pydcots.report.storage.summary import summarise

        return summarise(self)

    def bus_table(self) -> "DataFrame":
        """Load, and prices, voltages and generation before and after, by bus number. NaN where there is none."""
        from pydcots.report.tables.grid import bus_table

        return bus_table(self)

    def generator_table(self) -> "DataFrame":
        """Power, voltage and cost before and after, by 1-based generator row. `cost` includes `reactive_cost`."""
        from pydcots.report.tables.grid import generator_table

        return generator_table(self)

    def branch_table(self) -> "DataFrame":
        """Flows, loading, and the worst loading after an outage, before and after, by 1-based branch row."""
        from pydcots.report.tables.grid import branch_table

        return branch_table(self)

    def dc_line_table(self) -> "DataFrame":
        """Flows and cost before and after, by 1-based DC line row, with MATPOWER's signs. Empty without DC lines."""
        from pydcots.report.tables.grid import dc_line_table

        return dc_line_table(self)

    def outage_table(self) -> "DataFrame":
        """What each outage cuts off, and its worst loading and voltages, before and after, by the outage's name.

        Raises:
            InputError: The result has no audit.
        """
        from pydcots.report.tables.outages import outage_table

        return outage_table(self)

    def action_table(self) -> "DataFrame":
        """The plan's steps in order, in the file's own names and circuit ids. Empty without a plan."""
        from pydcots.report.tables.plan import action_table

        return action_table(self)

    def constraint_table(self) -> "DataFrame":
        """The lines' limits that bind, with their outage and shadow price, before and after. Empty if none does."""
        from pydcots.report.tables.plan import constraint_table

        return constraint_table(self)

    def corrective_table(self) -> "DataFrame":
        """For each outage that overloads a line, what to switch afterwards, with the overload before and after.

        Raises:
            InputError: The run did not have `corrective=True`.
        """
        from pydcots.report.tables.outages import corrective_table

        return corrective_table(self)

    def period_table(self) -> "DataFrame":
        """Costs, saving, worst loading, overload and congestion cost, by the period's 1-based row in the profile.

        Raises:
            InputError: The run had no profile.
        """
        from pydcots.report.tables.periods import period_table

        return period_table(self)

    def plot(self, kind: str = "network") -> "Figure":
        """Draw a Matplotlib figure, without pyplot. One with nothing to show holds a sentence that says so.

        Args:
            kind: "network", "close-ups", "splits", "steps", "loading", "prices", "security", "periods" or "training".

        Raises:
            InputError: There is no such kind.
        """
        from pydcots.report.plots.kinds import plot

        return plot(self, kind)

    def save(self, path: PathLike) -> None:
        """Write everything, the grid included, to a JSON file that `load_result` reads.

        Raises:
            InputError: `path` cannot be written, or is one of the run's inputs.
        """
        from pydcots.report.storage.result_file import save_result

        save_result(self, path)

    def write_tables(self, folder: PathLike) -> None:
        """Write the tables as CSV files, such as buses.csv and actions.csv, into `folder`, which is made if need be.

        dc_lines.csv, outages.csv, corrective.csv and periods.csv are written where the result has them. Where it has
        not, one that pydcots wrote there earlier is removed.

        Raises:
            InputError: A file cannot be written, is one of the run's inputs, or is a file of your own.
        """
        from pydcots.report.tables.csv_files import write_tables

        write_tables(self, folder)

    def write_case(self, path: PathLike) -> None:
        """Write the grid with the plan and the new dispatch, in the format that the suffix names.

        That is MATPOWER's .m for any grid. A .raw, .rawx or pandapower .json file needs the input file of that kind,
        unchanged and where it was.

        Raises:
            InputError: `path` cannot be written, is one of the run's inputs, or names a format that does not fit.
        """
        from pydcots.report.switched_case import write_switched_case

        write_switched_case(self, path)

    def to_pandapower(self, net: Any) -> Any:
        """A copy of the pandapower net that was solved, with the plan and the dispatch applied.

        `runpp` on it gives this result's flows. Where there is no AC solution, only the plan is applied.

        Raises:
            InputError: `net` is another grid.
        """
        from pydcots.report.switched_case import to_pandapower

        return to_pandapower(self, net)

    def write_report(self, path: PathLike) -> None:
        """Write one HTML page that needs no other file and no network.

        Raises:
            InputError: `path` cannot be written, or is one of the run's inputs.
        """
        from pydcots.report.page.html import write_page

        write_page(self, path)

    def _repr_html_(self) -> str:
        from pydcots.report.page.html import render_card

        return render_card(self)

    def __str__(self) -> str:
        from pydcots.report.wording.text import describe

        return describe(self)

    def __repr__(self) -> str:
        lines = f"opened={self.opened}" + (f", closed={self.closed}" if self.closed else "")
        return f"Result(status='{self.status}', {lines}, cost={self.cost}, base_cost={self.base_cost})"


def load_result(path: PathLike) -> Result:
    """Read a result of this or an earlier release. It needs neither the grid's file nor a solver.

    Args:
        path: A file that `Result.save` or `--output` wrote.

    Returns:
        The result, with the costs that were stored.

    Raises:
        InputError: The file cannot be read, is no stored result, is damaged, or has a newer format.
    """
    from pydcots.report.storage.result_file import read_result

    outcome = read_result(path)
    return Result(**{field.name: getattr(outcome, field.name) for field in fields(outcome)})
