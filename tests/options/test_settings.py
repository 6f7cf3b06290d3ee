import json
import math
from pathlib import Path

import numpy as np
import pytest

from pydcots import InputError
from pydcots.options.combinations import check_combination
from pydcots.options.settings import make_settings
from pydcots.options.values import Amount


@pytest.mark.parametrize(("given", "dollars"), [(50, 50), ("50", 50), (" 0.1% ", 2), ("0", 0), ("1e1%", 200)])
def test_an_amount_is_dollars_or_a_share_of_the_base_cost(given, dollars):
    assert Amount.parse("penalty", given).dollars(-2000) == pytest.approx(dollars)


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("method", "odc", "o-dc"),
        ("method", ["dc"], "Unknown method"),
        ("time_limit", 0, "time limit"),
        ("time_limit", math.nan, "time limit"),
        ("gap", 1, "gap"),
        ("min_saving", "-1%", "minimum saving"),
        ("switch_penalty", [], "at least one"),
        ("switch_penalty", ["inf"], "switch penalty"),
        ("max_open", 1.5, "most lines to open"),
        ("max_open", True, "most lines to open"),
        ("max_operations", -1, "most lines to switch"),
        ("switchable", 3, "list of 1-based branch rows"),
        ("keep_closed", None, "lines to keep closed"),
        ("bus_angle_limit", math.inf, "finite"),
        ("seed", -1, "seed"),
        ("jobs", 0, "jobs"),
        ("security", "n1", "Did you mean 'n-1'"),
        ("audit", True, "full, screened, off"),
        ("emergency_rating", "D", "A, B or C"),
        ("emergency_rating", 0, "factor on RATE_A"),
        ("emergency_rating", True, "factor on RATE_A"),
        ("voltage_margin", 5, "voltage margin"),
        ("min_kv", math.nan, "lowest voltage"),
        ("no_transformers", "no", "True or False"),
        ("profile", [], "at least one"),
        ("profile", {"load": [1]}, "not a dict"),
        ("periods", [0], "periods"),
        ("periods", [], "at least one row"),
        ("costs", "", "path of a file"),
        ("conventions", "psse", "matpower, pandapower, powermodels"),
        ("max_opn", 1, "Did you mean 'max_open'"),
    ],
)
def test_a_bad_option_is_named(option, value, cause):
    with pytest.raises(InputError, match=cause):
        make_settings(**{option: value})


@pytest.mark.parametrize(
    ("option", "spellings"),
    [
        ("emergency_rating", ["C", "c", "rate_c"]),
        ("emergency_rating", [1.25, "1.25"]),
        ("periods", ["1-3,7", ["1-3", "7"], [1, 2, 3, 7], np.array([1, 2, 3, 7])]),
        ("profile", ["day.csv", Path("day.csv"), ["day.csv"]]),
    ],
)
def test_a_value_is_stored_the_same_however_it_is_spelt(option, spellings):
    assert len({json.dumps(make_settings(**{option: each}).to_dict()) for each in spellings}) == 1


def test_as_published_has_its_own_sweep_unless_one_is_given():
    usual = make_settings().switch_penalty
    assert set(make_settings(as_published=True).switch_penalty) - set(usual)
    assert make_settings(as_published=True, switch_penalty=usual).switch_penalty == usual


def test_stored_settings_can_be_given_again():
    settings = make_settings(
        time_limit=None,
        switch_penalty=[7.25, "0.3%"],
        switchable=range(3, 6),
        keep_closed={4},
        security="n-1",
        emergency_rating="1.25",
        profile="day.csv",
        periods=range(1, 25),
    )
    assert make_settings(**json.loads(json.dumps(settings.to_dict(), allow_nan=False))) == settings


def test_only_the_first_releases_options_are_stored_at_their_defaults():
    released = "method engine gradient switch_penalty time_limit gap max_iter bus_angle_limit min_saving max_open"
    spelt_out = make_settings(security="none", emergency_rating="c", log=True, write_model="model.lp")
    assert set(spelt_out.to_dict()) == {*released.split(), "switchable", "keep_closed", "seed", "jobs"}


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ({"method": "o-dc", "security": "connected"}, "'auto', or .* 'evaluate --security'"),
        ({"method": "dc", "profile": "day.csv"}, "'evaluate --profile'"),
        ({"method": "ac", "closable": "all"}, "'evaluate --close'"),
        ({"method": "c-dc", "start_from": [1]}, "--start-from. Choose 'auto'"),
        ({"as_published": True}, "Choose 'o-dc' or 'c-dc'"),
        ({"method": "qc", "write_model": "model.lp"}, "--write-model"),
        ({"periods": "1-3"}, "Give one with --profile"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, way_out):
    with pytest.raises(InputError, match=way_out):
        check_combination(make_settings(**options), "solve")


@pytest.mark.parametrize(
    ("command", "options", "idle"),
    [
        ("solve", {"method": "dc", "min_saving": 5, "switch_penalty": 1}, ["--min-saving", "--switch-penalty"]),
        ("solve", {"method": "o-dc", "switch_penalty": 1, "outages": [1], "max_operations": 1}, []),
        ("solve", {"gap": 0.1, "max_iter": 3}, ["--max-iter", "--gap"]),
        ("solve", {"gap": 0.1, "parameters": "fit.json"}, []),
        ("solve", {"audit": "off", "skip_outages": [1]}, ["--skip-outages"]),
        ("solve", {"audit": "off", "skip_outages": [1], "security": "n-1"}, []),
        ("evaluate", {"jobs": 2, "audit": "off"}, ["--jobs"]),
        ("evaluate", {"overload_price": 50, "splittable": "all"}, ["--overload-price", "--splittable"]),
        ("evaluate", {"overload_price": 50, "security": "priced", "splittable": "all", "corrective": True}, []),
        ("solve", {"max_splits": 1}, ["--max-splits"]),
        ("evaluate", {"jobs": 2, "profile": "day.csv", "security": "n-1"}, []),
    ],
)
def test_an_option_without_effect_gets_a_note(command, options, idle):
    assert [note.split()[0] for note in check_combination(make_settings(**options), command)] == idle
