"""The intact grid's power flow at the file's own dispatch: units hold PG and VG, and the reference takes the balance.

It is solved once or twice in a run, from a start that may be poor, so it is written for robustness, on SciPy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from pydcots.engines.ac_common import branch_flows, unserved_load
from pydcots.engines.protocol import AcOutcome, AcSolution, SolverStatus
from pydcots.network import Network
from pydcots.network.case_data import Bus, BusType, DcLine, Gen
from pydcots.network.names import bus_name, generator_name
from pydcots.network.outage import is_load
from pydcots.network.topology import energise, given_islands, island_labels
from pydcots.runtime.arrays import Array, ComplexArray, Indices, Mask
from pydcots.runtime.errors import InputError

_TOLERANCE = 1e-8  # Per unit, at any bus.
_NEWTON_STEPS, _LEAST_SQUARES_STEPS = 20, 60
_LONGEST_STEP = 0.3  # Of a voltage's magnitude. Longer ones can land on a low-voltage solution.
_PLAUSIBLE_VOLTAGE = 0.8  # Below this, the other starts are tried too: the equations also have low-voltage solutions.
_BUSES_NAMED = 3
_WIDEST_RANGE = 1e3  # Per unit of reactive power. It stands for an infinite one, where a bus's units share theirs.


class GivenDispatch(NamedTuple):
    """What the file tells each of `Network.units` to do, in per unit."""

    p: Array
    q: Array
    setpoint: Array
    """The voltage that it holds, or 0 where it keeps its reactive power."""


def read_given_dispatch(network: Network) -> GivenDispatch:
    """Of the unsplit grid. Raises InputError for a value that no power flow could use."""
    case, gens, links, units = network.source, network.generators, network.dc_lines, network.units
    gen, link = case.gen[gens.row - 1], case.dcline[links.row - 1]
    regulates = case.bus[network.buses.row[gens.bus] - 1, Bus.TYPE] != BusType.PQ
    for column, is_bad in (
        (Gen.PG, ~np.isfinite(gen[:, Gen.PG])),
        (Gen.QG, ~regulates & ~np.isfinite(gen[:, Gen.QG])),
        (Gen.VG, regulates & ~((gen[:, Gen.VG] > 0) & np.isfinite(gen[:, Gen.VG]))),
    ):
        for unit in np.flatnonzero(is_bad)[:1]:
            raise InputError(
                f"{generator_name(network, int(gens.row[unit]))} of {network.name} has {column.name} = "
                f"{gen[unit, column]:g}, but an audit needs the file's own dispatch. Correct it, or use `evaluate`, "
                "which finds a dispatch."
            )
    regulates &= ~is_load(network) | ~np.isin(gens.bus, gens.bus[~is_load(network)])
    sent = np.nan_to_num(link[:, DcLine.PF]) / network.base_mva
    p = np.concatenate([gen[:, Gen.PG] / network.base_mva, sent, links.loss0 - (1 - links.loss1) * sent])
    q = np.nan_to_num(np.concatenate([gen[:, Gen.QG], -link[:, DcLine.QF], -link[:, DcLine.QT]])) / network.base_mva

    # A converter holds its voltage, unless a generator does, or it can only draw reactive power.
    ends = slice(len(gens), None)
    q[ends] = q[ends].clip(units.qmin[ends], units.qmax[ends])
    is_able = (units.qmin[ends] <= 0) & (units.qmax[ends] >= 0) & (units.qmin[ends] < units.qmax[ends])
    regulates = np.append(regulates, is_able & ~np.isin(units.bus[ends], gens.bus[regulates]))
    setpoint = np.nan_to_num(np.concatenate([gen[:, Gen.VG], link[:, DcLine.VF], link[:, DcLine.VT]]))
    return GivenDispatch(p, q, np.where(regulates, setpoint.clip(0), 0.0))


def solve_intact(network: Network, closed: Mask, schedule: GivenDispatch, near: AcSolution | None = None) -> AcOutcome:
    """`near` is a solution of the unsplit grid. The solution has no cost and no prices: both are NaN."""
    state = energise(network, closed)
    if failure := unserved_load(network, state):
        return failure
    equations = _Equations.of(network, closed, schedule, state.live_buses)
    with np.errstate(all="ignore"):
        starts, found = list(_starts(network, equations, near)), []
        for method, start in [*((_newton, start) for start in starts), (_least_squares, starts[-1])]:
            voltage = method(equations, start)
            if abs(equations.mismatch(voltage)).max(initial=0.0) < equations.tolerance:
                found.append((abs(voltage[state.live_buses]).min(), voltage))
                if found[-1][0] > _PLAUSIBLE_VOLTAGE:
                    break
    if found:
        voltage = max(found, key=lambda each: each[0])[1] * state.live_buses
        return AcOutcome(SolverStatus.LOCALLY_OPTIMAL, _solution(network, closed, schedule, equations, voltage))
    return AcOutcome(SolverStatus.NO_SOLUTION_FOUND, detail=_largest_mismatches(network, equations, voltage))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Equations:
    """Active power at each bus whose angle is unknown, and then reactive power at each whose magnitude is."""

    admittance: sparse.csr_array
    injection: ComplexArray
    setpoint: Array
    """By bus, or 0."""
    is_reference: Mask
    angles: Indices
    magnitudes: Indices

    @classmethod
    def of(cls, network: Network, closed: Mask, schedule: GivenDispatch, live: Mask) -> "_Equations":
        buses, lines, units, count = network.buses, network.branches, network.units, len(network.buses)
        rows = np.concatenate([lines.from_bus, lines.from_bus, lines.to_bus, lines.to_bus, np.arange(count)])
        columns = np.concatenate([lines.from_bus, lines.to_bus, lines.from_bus, lines.to_bus, np.arange(count)])
        entries = np.concatenate([*(closed * part for part in lines.admittances), buses.gs + 1j * buses.bs])
        regulates, setpoint = schedule.setpoint > 0, np.zeros(count)
        setpoint[units.bus[regulates]] = schedule.setpoint[regulates]  # as in MATPOWER, a bus's last unit decides
        is_reference = _references(network, closed, setpoint > 0)
        setpoint[is_reference & (setpoint == 0)] = 1.0
        return cls(
            admittance=sparse.csr_array((entries, (rows, columns)), (count, count)),
            injection=units.incidence @ (schedule.p + 1j * schedule.q * ~regulates) - buses.pd - 1j * buses.qd,
            setpoint=setpoint,
            is_reference=is_reference,
            angles=np.flatnonzero(live & ~is_reference),
            magnitudes=np.flatnonzero(live & (setpoint == 0)),
        )

    @property
    def tolerance(self) -> float:
        """A tiny impedance magnifies the rounding of the voltages."""
        return max(_TOLERANCE, 1e-14 * float(abs(self.admittance.data).max(initial=0.0)))

    def surplus(self, voltage: ComplexArray) -> ComplexArray:
        return self.injection - voltage * (self.admittance @ voltage).conj()

    def mismatch(self, voltage: ComplexArray) -> Array:
        surplus = self.surplus(voltage)
        return np.append(surplus.real[self.angles], surplus.imag[self.magnitudes])

    def jacobian(self, voltage: ComplexArray) -> sparse.csc_array:
        """Of the power that the buses send, by their angles and relative magnitudes."""
        terms = sparse.diags_array(voltage) @ (self.admittance @ sparse.diags_array(voltage)).conj()
        sent = sparse.diags_array(terms.sum(axis=1))
        columns = [(1j * (sent - terms)).tocsc()[:, self.angles], (sent + terms).tocsc()[:, self.magnitudes]]
        power = sparse.hstack(columns, format="csr")
        return sparse.vstack([power[self.angles].real, power[self.magnitudes].imag], format="csc")

    def moved(self, voltage: ComplexArray, step: Array) -> ComplexArray:
        turn, rise = np.split(step, [len(self.angles)])
        length = _LONGEST_STEP / abs(rise).max(initial=_LONGEST_STEP)
        voltage = voltage.copy()
        voltage[self.angles] *= np.exp(1j * length * turn)
        voltage[self.magnitudes] *= 1 + length * rise
        return voltage


def _references(network: Network, closed: Mask, is_regulated: Mask) -> Mask:
    """In each island with a unit: the file's reference buses, or else the bus of the largest unit.

    Where a plan joins two islands, the references of only one remain. Both would decide the flow between them.
    """
    buses, units, island = network.buses, network.units, island_labels(network, closed)
    marked = is_regulated & (buses.is_reference | (network.source.bus[buses.row - 1, Bus.TYPE] == BusType.REFERENCE))
    is_generator = np.arange(len(units)) < len(network.generators)
    preference = (units.pmax, is_regulated[units.bus], is_generator, marked[units.bus], buses.is_reference[units.bus])
    ranked = units.bus[np.lexsort([-1.0 * each for each in preference])]
    first = np.full(island.max() + 1, -1)
    islands, places = np.unique(island[ranked], return_index=True)
    first[islands] = ranked[places]
    given = given_islands(network)
    return (first[island] == np.arange(len(buses))) | (marked & (given == given[first[island]]))


def _starts(network: Network, equations: _Equations, near: AcSolution | None) -> Iterator[ComplexArray]:
    """A nearby solution, the file's voltages, and a flat profile with the DC model's angles."""
    table, setpoint = network.source.bus[network.buses.row - 1], equations.setpoint
    vm, va = (np.nan_to_num(table[:, column], posinf=0, neginf=0) for column in (Bus.VM, Bus.VA))
    va = np.radians(va) - network.buses.angle_offset

    def start(magnitude: Array, angle: Array) -> ComplexArray:
        return np.where(setpoint > 0, setpoint, np.where(magnitude > 0, magnitude, 1.0)) * np.exp(1j * angle)

    if near:
        va = near.va[network.bus_origin]
        yield _smoothed(equations, start(near.vm[network.bus_origin], va))
    yield start(vm, va)
    angle, count = np.where(equations.is_reference, va, 0.0), len(equations.angles)
    flat = np.ones(len(vm), dtype=complex)
    slopes = equations.jacobian(flat)[:count, :count]
    from_references = equations.admittance.imag[equations.angles] @ angle
    if (step := _solve(slopes, equations.mismatch(flat)[:count] + from_references)) is not None:
        angle[equations.angles] = step
    yield _smoothed(equations, start(abs(flat), angle))
    yield start(abs(flat), angle)


def _smoothed(equations: _Equations, voltage: ComplexArray) -> ComplexArray:
    """Let the voltages that are not held follow from the currents that the buses draw at these.

    Unequal voltages across a closed switch make a huge mismatch, from which Newton's method goes astray.
    """
    free, voltage = equations.magnitudes, voltage.copy()
    missing = (equations.surplus(voltage) / voltage).conj()[free]
    if (step := _solve(sparse.csc_array(equations.admittance[free][:, free]), missing)) is not None:
        voltage[free] += step
    return voltage


def _newton(equations: _Equations, voltage: ComplexArray) -> ComplexArray:
    for _ in range(_NEWTON_STEPS):
        mismatch = equations.mismatch(voltage)
        if not equations.tolerance <= abs(mismatch).max(initial=0.0) < math.inf:
            break
        if (step := _solve(equations.jacobian(voltage), mismatch)) is None:
            break
        voltage = equations.moved(voltage, step)
    return voltage


def _least_squares(equations: _Equations, voltage: ComplexArray) -> ComplexArray:
    """Levenberg and Marquardt's method. Without a solution, the mismatch that it leaves is where the grid is weak."""
    mismatch, damping = equations.mismatch(voltage), 1.0
    for _ in range(_LEAST_SQUARES_STEPS):
        jacobian = equations.jacobian(voltage)
        step = _solve(jacobian.T @ jacobian + damping * sparse.eye_array(len(mismatch)), jacobian.T @ mismatch)
        trial = voltage if step is None else equations.moved(voltage, step)
        if np.linalg.norm(left := equations.mismatch(trial)) < np.linalg.norm(mismatch):
            voltage, mismatch, damping = trial, left, damping / 5
        else:
            damping *= 8
        if abs(mismatch).max() < equations.tolerance:
            break
    return voltage


def _solve(matrix: sparse.csc_array, right: NDArray[Any]) -> NDArray[Any] | None:
    try:
        return np.asarray(splu(sparse.csc_matrix(matrix)).solve(right)) if len(right) else right
    except RuntimeError:  # singular
        return None


def _solution(
    network: Network, closed: Mask, schedule: GivenDispatch, equations: _Equations, voltage: ComplexArray
) -> AcSolution:
    """As in MATPOWER, a reference's first unit takes the balance, and a bus's units share Q by their ranges."""
    units, count, needed = network.units, len(voltage), -equations.surplus(voltage)
    sign = np.where(np.arange(len(units)) < len(network.generators), 1.0, -1.0)
    p, regulates = schedule.p.copy(), schedule.setpoint > 0
    order = np.argsort(~regulates, kind="stable")
    first = order[np.unique(units.bus[order], return_index=True)[1]]
    slack = first[equations.is_reference[units.bus[first]]]
    p[slack] += sign[slack] * needed.real[units.bus[slack]]

    q = np.where(regulates, 0.0, schedule.q)
    low, high = np.sort(sign * np.clip([units.qmin, units.qmax], -_WIDEST_RANGE, _WIDEST_RANGE), axis=0)
    regulates[slack] = True
    low, width = regulates * low, regulates * np.maximum(high - low, 1e-12)
    share = width / np.maximum(np.bincount(units.bus, width, count)[units.bus], 1e-12)
    q += sign * (low + share * (needed.imag - np.bincount(units.bus, low, count))[units.bus])
    vm, va = abs(voltage).astype(float), _unwound_angles(network, closed, voltage, equations)
    s_from, s_to = branch_flows(network, closed, vm, va)
    no_prices = np.full(count, math.nan)
    return AcSolution(closed=closed, cost=math.nan, vm=vm, va=va, p=p, q=q, s_from=s_from, s_to=s_to, price=no_prices)


def _unwound_angles(network: Network, closed: Mask, voltage: ComplexArray, equations: _Equations) -> Array:
    """Across a wide grid the angles may pass ±180°, and no line may then show a jump of a whole turn."""
    incidence, angle, free = network.incidence[closed], np.angle(voltage), equations.angles
    jumps = np.round(incidence @ angle / (2 * np.pi))
    if jumps.any():
        moving = sparse.csc_array(incidence)[:, free]
        if (turns := _solve(moving.T @ moving, moving.T @ jumps)) is not None:
            angle[free] -= 2 * np.pi * np.round(turns)
    return angle


def _largest_mismatches(network: Network, equations: _Equations, voltage: ComplexArray) -> str:
    active, reactive = np.split(-equations.mismatch(voltage) * network.base_mva, [len(equations.angles)])
    lacking = np.zeros(len(voltage), dtype=complex)
    lacking[equations.angles] += active
    lacking[equations.magnitudes] += 1j * reactive
    worst = np.argsort(-abs(lacking), kind="stable")[:_BUSES_NAMED]
    places = [
        f"{bus_name(network, int(network.buses.number[bus]))} "
        f"with {lacking[bus].real:z,.2f} MW and {lacking[bus].imag:z,.2f} Mvar missing"
        for bus in worst[abs(lacking[worst]) >= abs(lacking[worst[0]]) / 10]
    ]
    return f"the power flow does not converge. At its best, the mismatch is largest at {'; then '.join(places)}"
