"""Where a result goes: checked before the solve, and delivered after it."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydcots.cli.console import print_json, print_text, print_warning
from pydcots.report.tables.folders import check_table_folder, make_folder, same_place, table_paths
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import check_output_path
from pydcots.runtime.interrupts import uninterrupted

if TYPE_CHECKING:
    from pydcots.api.inputs import Inputs
    from pydcots.api.result import Result
    from pydcots.network import Network


@dataclass(frozen=True, kw_only=True)
class Outputs:
    as_json: bool
    output: Path | None = None
    write_case: Path | None = None
    report: Path | None = None
    tables: Path | None = None

    def check_for_run(self, run: "Inputs") -> None:
        tables = {
            "outages": run.settings.audit != "off" or run.settings.security != "none",
            "corrective": run.settings.corrective,
            "periods": run.profile is not None,
            "dc_lines": len(run.network.source.dcline) > 0,
        }
        optional = {name for name, is_written in tables.items() if is_written}
        self.check(run.network, inputs=run.files, optional_tables=optional, model=run.settings.write_model)

    def check(
        self,
        network: "Network",
        *,
        inputs: Sequence[Path | None],
        optional_tables: Collection[str] = (),
        model: Path | None = None,
    ) -> None:
        from pydcots.formats.writing import check_case_format

        if self.write_case:
            check_case_format(self.write_case, network)
        sources = [source.expanduser() for source in inputs if source]
        taken: list[tuple[str, Path]] = []
        new_folder = None
        if self.tables:
            folder = check_table_folder(
                self.tables, inputs=sources, optional={"actions", "constraints", *optional_tables}
            )
            taken = [("--tables", path) for path in (folder, *table_paths(folder).values())]
            new_folder = None if folder.exists() else folder
        files = {"--output": self.output, "--write-case": self.write_case, "--report": self.report}
        for flag, path in (files | {"--write-model": model}).items():
            if path is None:
                continue
            if not (new_folder and same_place(path.parent, new_folder)):
                check_output_path(path, inputs=sources)
            for other_flag, other in taken:
                if same_place(path, other):
                    raise InputError(f"{other_flag} and {flag} would both write {path}. Give each its own name.")
            taken.append((flag, path))

    def deliver(self, result: "Result") -> None:
        """The files come first, so that a closed pipe cannot lose them. The answer is printed even if they fail."""
        warnings: list[str] = []
        with uninterrupted():
            try:
                self._write_files(result, warnings)
            finally:
                if self.as_json:
                    print_json(result.to_dict())
                else:
                    print_text(str(result))
            for warning in warnings:
                print_warning(warning)

    def _write_files(self, result: "Result", warnings: list[str]) -> None:
        from pydcots.report.switched_case import write_switched_case

        def write_case(path: Path) -> None:
            warnings.extend(write_switched_case(result, path))

        failures = []
        if self.tables:
            with suppress(InputError):  # other files may go into it; write_tables reports a failure
                make_folder(self.tables)
        for path, write in (
            (self.output, result.save),
            (self.write_case, write_case),
            (self.tables, result.write_tables),
            (self.report, result.write_report),
        ):
            try:
                if path:
                    write(path)
            except InputError as error:
                failures.append(str(error))
        if failures:
            raise InputError("\n".join(failures))
