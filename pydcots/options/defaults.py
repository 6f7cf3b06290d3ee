"""The choices and defaults, the same for every grid. The public functions' signatures show them."""

from pydcots.options.levels import LEVELS

METHODS = ("auto", "o-dc", "c-dc", "dc", "lpac", "qc", "ac")
OWN_METHOD = "your own function"
ENGINES = ("embedded", "powermodels")
GRADIENTS = ("kkt", "cvxpylayers")
SECURITY_LEVELS = tuple(LEVELS)
CONVENTIONS = ("matpower", "pandapower", "powermodels")
AUDITS = ("full", "screened", "off")

METHOD = "auto"
ENGINE = "embedded"
GRADIENT = "kkt"
TIME_LIMIT = 120.0  # Seconds. Longer finds more on large grids; small ones end by themselves.
GAP = 1e-4  # HiGHS's own default. Tighter costs MILP time, for differences that the AC check swamps.
MAX_ITER = 200  # Each costs a few DC-OPFs, and the loss falls ever more slowly.
SWITCH_PENALTIES = ("1%", "0.3%", "0.1%", "0.02%")  # Each costs a MILP. Large ones open few lines and solve sooner.
PUBLISHED_PENALTIES = ("1%", "0.5%", "0.2%", "0.1%", "0.05%", "0.02%", "0.01%")  # Finer, since each gives one plan.
MIN_SAVING = "0.01%"  # Lower saves a little more, by opening many lines that hardly matter.
SECURITY = "none"
EMERGENCY_RATING = "C"
VOLTAGE_MARGIN = 0.05  # Per unit. Wider finds more plans secure, at voltages further from the file's limits.
OVERLOAD_PRICE = 2000.0  # $/MVAh, as PJM charges. Higher buys more redispatch for less overload.
GRACE = 300.0  # Seconds. It must hold a large grid's baseline, which the time limit does not count.
