"""The tables of a switched grid, such that MATPOWER solves the problem that pydcots solved."""

from dataclasses import replace
from itertools import count

import numpy as np

from pydcots.network import CaseData, Network
from pydcots.network.angles import find_references, has_large_shift
from pydcots.network.case_data import ENDS, Branch, Bus, BusType, Cost, DcLine, Gen, in_service
from pydcots.network.conventions import restate
from pydcots.network.pq_limits import is_dispatchable_load, reactive_ratio
from pydcots.network.problems import some_of
from pydcots.network.topology import energise
from pydcots.runtime.arrays import Array, Mask

_NOT_A_LOAD = 1e-12  # In MW. MATPOWER fixes the power factor only where PMAX is exactly 0.
_LARGEST_BUS_NUMBER = 2**31 - 1  # MATPOWER indexes matrices by bus number, and some builds of Octave go no higher.
_AT_ITS_RATING = 0.999  # A flow beyond this share of its rating is taken to be held there by it.


def switched_case(network: Network, closed: Mask) -> CaseData:
    """MATPOWER needs a reference bus in every island, and dead buses marked as isolated."""
    source, state, rows = network.source, energise(network, closed), network.buses.row - 1
    closable = np.isin(np.arange(len(source.branch)) + 1, network.closed_rows(network.all_closed()))
    offset = find_references(source, closable).offset
    case = restate(source, closable, offset)
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    branch[:, Branch.STATUS] = branch[:, Branch.STATUS] > 0
    branch[network.branches.row - 1, Branch.STATUS] = closed

    retyped = ~np.isin(bus[rows, Bus.TYPE], [BusType.PQ, BusType.PV])
    generating = np.isin(np.arange(len(rows)), network.generators.bus)
    bus[rows[retyped], Bus.TYPE] = np.where(generating[retyped], BusType.PV, BusType.PQ)
    bus[rows[state.references], Bus.TYPE] = BusType.REFERENCE
    if not state.unserved_buses.any():  # isolating a loaded bus would hide that its load is lost
        bus[rows[~state.live_buses], Bus.TYPE] = BusType.ISOLATED
    bus[:, Bus.VA] -= offset
    if state.references.sum() > 1:
        bus[rows[state.references], Bus.VA] = np.degrees(network.buses.reference_angle[state.references])
    gen[_free_loads(network), Gen.PMAX] = _NOT_A_LOAD
    return _at_fixed_power_factor(replace(case, bus=bus, gen=gen, branch=branch))


def dispatched(case: CaseData, network: Network, vm: Array, va: Array, p: Array, q: Array) -> CaseData:
    bus, gen, dcline = case.bus.copy(), case.gen.copy(), case.dcline.copy()
    gens, links, base = network.generators, network.dc_lines, network.base_mva
    solved = np.isfinite(vm) & (vm > 0)
    bus[network.buses.row[solved] - 1, Bus.VM : Bus.VA + 1] = np.column_stack([vm, np.degrees(va)])[solved]
    ends = [len(gens), len(gens) + len(links)]
    (pg, p_from, p_to), (qg, q_from, q_to) = np.split(p * base, ends), np.split(q * base, ends)
    gen[gens.row[:, None] - 1, [Gen.PG, Gen.QG, Gen.VG]] = np.column_stack([pg, qg, vm[gens.bus]])
    # MATPOWER counts PT, QF and QT into the bus.
    flows = np.column_stack([p_from, -p_to, -q_from, -q_to, vm[links.from_bus], vm[links.to_bus]])
    dcline[links.row - 1, DcLine.PF : DcLine.VT + 1] = flows
    return _at_fixed_power_factor(replace(case, bus=bus, gen=gen, dcline=dcline))


def with_branch_shunts_at_buses(case: CaseData, network: Network, closed: Mask, *, is_solved: bool) -> CaseData:
    """The bus admittance matrix stays the same, and a rating that binds moves with the flow that it limits."""
    assert case.branch_shunts is not None
    bus, branch, lines = case.bus.copy(), case.branch.copy(), network.branches
    branch[:, Branch.B] = case.branch_shunts[:, 1] + case.branch_shunts[:, 3]
    rows = lines.row[closed] - 1
    rest = case.branch_shunts[rows] - np.outer(branch[rows, Branch.B], [0, 0.5, 0, 0.5])
    tap = np.where(branch[rows, Branch.TAP] > 0, branch[rows, Branch.TAP], 1.0)
    ends = np.where(lines.flipped, [lines.to_bus, lines.from_bus], [lines.from_bus, lines.to_bus])[:, closed]
    start, end = network.buses.row[ends] - 1
    shunts = bus[:, Bus.GS : Bus.BS + 1]
    np.add.at(shunts, start, rest[:, :2] * case.base_mva / tap[:, None] ** 2)
    np.add.at(shunts, end, rest[:, 2:] * case.base_mva)
    if is_solved:
        voltage = bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))
        inner = np.column_stack(
            [voltage[start] / tap / np.exp(1j * np.radians(branch[rows, Branch.SHIFT])), voltage[end]]
        )
        series = (inner - inner[:, ::-1]) / (branch[rows, Branch.R] + 1j * branch[rows, Branch.X])[:, None]
        real, written = (
            abs(inner * (series + inner * (own[:, ::2] + 1j * own[:, 1::2]))).max(axis=1) * case.base_mva
            for own in (case.branch_shunts[rows], case.branch_shunts[rows] - rest)
        )
        rating = branch[rows, Branch.RATE_A]
        binds = (rating > 0) & (np.maximum(real, written) > _AT_ITS_RATING * rating)
        branch[rows[binds], Branch.RATE_A] += (written - real)[binds]
    return replace(case, bus=bus, branch=branch, branch_shunts=None)


def renumbered(case: CaseData) -> CaseData:
    tables = {name: getattr(case, name).copy() for name in ("bus", *ENDS)}
    columns = {"bus": [Bus.NUMBER], **{name: ends for name, (_, ends) in ENDS.items()}}
    numbers = _new_numbers(case)
    for name, table in tables.items() if numbers else ():
        table[:, columns[name]] = np.vectorize(lambda old: numbers.get(old, old), otypes=[float])(
            table[:, columns[name]]
        )
    return replace(case, **tables)


def writing_notes(network: Network) -> tuple[str, ...]:
    """Where a written case differs from the file in a way that its reader must know."""
    case, notes = network.source, []
    if numbers := _new_numbers(case):
        changes = some_of(f"bus {old} is now {new}" for old, new in numbers.items())
        notes.append(f"Buses are renumbered in the written case, as MATPOWER takes only 1 to 2^31 - 1: {changes}.")
    if not case.gencost[:, Cost.COUNT].any():
        notes.append("The grid has no costs, so those in the written case are zero.")
    used = np.isin(np.arange(len(case.branch)) + 1, network.branches.row)
    if network.conventions != "powermodels" and has_large_shift(case, used):
        notes.append(
            "The written case's shifts and angles leave out the vector groups, which change no flow. "
            "MATPOWER does not converge with them from its own start."
        )
    return tuple(notes)


def _new_numbers(case: CaseData) -> dict[int, int]:
    """The lowest free numbers, so that every other bus keeps its own."""
    taken = case.bus[:, Bus.NUMBER].astype(np.int64)
    wrong, used = np.sort(taken[(taken < 1) | (taken > _LARGEST_BUS_NUMBER)]), set(taken.tolist())
    return dict(zip(wrong.tolist(), (number for number in count(1) if number not in used), strict=False))


def _free_loads(network: Network) -> Mask:
    case, gens = network.source, network.generators
    free = in_service(case, "gen") & is_dispatchable_load(case.gen)
    free[gens.row[gens.pq_limits.unit[gens.pq_limits.lower == gens.pq_limits.upper]] - 1] = False
    return free


def _at_fixed_power_factor(case: CaseData) -> CaseData:
    """MATPOWER refuses a dispatchable load whose QG is not what its PG implies."""
    gen = case.gen.copy()
    loads = in_service(case, "gen") & is_dispatchable_load(gen)
    gen[loads, Gen.QG] = gen[loads, Gen.PG] * reactive_ratio(gen[loads])
    return replace(case, gen=gen)
