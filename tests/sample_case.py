"""A small hand-made MATPOWER case for the tests of reading and writing."""

import numpy as np
import pytest

from pydcots import InputError, load_case
from pydcots.engines.embedded import EmbeddedEngine

CLEAN = """function mpc = sample
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
 2 1 90 30 0 5 1 1 0 230 1 1.1 0.9;
 3 2 40 10 0.5 0 1 1 0 230 1 1.1 0.9;
 4 1 60 20 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
 1 0 0 150 -150 1 100 1 250 10;
 3 0 0 120 -120 1 100 1 200 0;
];
mpc.branch = [
 1 2 0.01 0.1 0.02 80 0 0 0 0 1 -30 30;
 2 3 0.02 0.2 0.04 110 0 0 0 0 1 -30 30;
 3 4 0.015 0.15 0 120 0 0 1.02 2 1 -30 30;
 4 1 0.012 0.12 0.03 1000 0 0 0 0 1 -30 30;
 1 3 0.03 0.3 0.01 0 0 0 0 0 1 -30 30;
];
mpc.gencost = [
 2 0 0 3 0.01 12 50;
 2 0 0 3 0.02 25 0;
];
"""
DC_LINE = "mpc.dcline = [\n 1 4 1 0 0 0 0 1 1 -20 30 -10 10 -10 10 1 0.02;\n];\n"


def edited(*replacements, text=CLEAN):
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def load_text(folder, content, name="grid.m"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_case(path)


def refusal(folder, content, name="grid.m"):
    with pytest.raises(InputError) as caught:
        load_text(folder, content, name)
    return str(caught.value).replace(str(folder / name), name)


def solve_ac(network, closed=None):
    return EmbeddedEngine().ac_opf(network, network.all_closed() if closed is None else closed).solution


def assert_same_grid(actual, expected):
    for table in ("buses", "generators", "branches", "dc_lines"):
        for name, value in vars(getattr(expected, table)).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_allclose(getattr(getattr(actual, table), name), value, atol=1e-12, err_msg=name)
    for power in np.linspace(-1, 3, 5)[:, None] * np.ones(len(expected.units)):
        np.testing.assert_allclose(actual.units.costs.by_unit(power), expected.units.costs.by_unit(power))
