"""Grids in and out."""

import os
import re
from pathlib import Path

import numpy as np

from pydcots.network import CaseData, Network
from pydcots.network.build import build_network

CaseLike = str | os.PathLike[str] | Network


def load_case(case: CaseLike) -> Network:
    if isinstance(case, Network):
        return case
    path = Path(case)
    text = re.sub(r"%.*", "", path.read_text())
    tables = {
        name: np.array([row.split() for row in re.split(r"[;\n]", body) if row.strip()], dtype=float)
        for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost|dcline|dclinecost)\s*=\s*\[(.*?)\]", text, re.S)
    }
    base_mva = float(re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[0])
    return build_network(CaseData(name=path.stem, base_mva=base_mva, path=path, **tables))
