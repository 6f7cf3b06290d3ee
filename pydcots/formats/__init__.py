"""Grids in and out."""

import os
import re
from pathlib import Path

import numpy as np

from pydcots.formats import pglib
from pydcots.formats.pglib import list_cases as list_cases
from pydcots.network import CaseData, Network
from pydcots.network.build import build_network
from pydcots.network.summary import CaseSummary, summarise

CaseLike = str | os.PathLike[str] | Network


def load_case(case: CaseLike) -> Network:
    if isinstance(case, Network):
        return case
    path = Path(case)
    if not path.is_file() and pglib.is_name(str(case)):
        path = pglib.find_case(str(case))
    text = re.sub(r"%.*", "", path.read_text())
    tables = {
        name: np.array([row.split() for row in re.split(r"[;\n]", body) if row.strip()], dtype=float)
        for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost|dcline|dclinecost)\s*=\s*\[(.*?)\]", text, re.S)
    }
    base_mva = float(re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[0])
    name, release = path.stem.removeprefix(pglib.PREFIX), pglib.release_in_header(path.read_text())
    return build_network(CaseData(name=name, release=release, base_mva=base_mva, path=path, **tables))


def check_case(case: CaseLike) -> CaseSummary:
    return summarise(load_case(case))
