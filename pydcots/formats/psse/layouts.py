"""The sections of a PSS/E case, and the names of each record's fields, in revisions 29 to 36.

The names are those of RAWX. Fields at the end of a record that nothing here reads are left out.
"""

from functools import cache
from typing import NamedTuple

REVISIONS = range(29, 37)

TEXT_FIELDS = frozenset(
    {"name", "loadid", "shntid", "machid", "imid", "ckt", "mslid", "vecgrp", "rsetnam", "desc", "rmidnt"}
    | {"meter", "idr", "idi"}
)
"""Every other field is a number."""


class Section(NamedTuple):
    heading: str
    """A pattern for the words after BEGIN in the comment that announces it."""
    rawx: str
    """Its table in a RAWX file."""
    lines: tuple[str, ...] = ()
    """The fields on each line of a record. "nreg:35-" is there from revision 35 on, and "gl:-30" up to revision 30."""
    since: int = 29


def _ratings(prefix: str = "", revisions: str = "") -> str:
    """Three ratings, and twelve from revision 34 on."""
    return " ".join(f"{prefix}rate{n}:{revisions or ('-' if n <= 3 else '34-')}" for n in range(1, 13))


_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_WINDING = f"windv# nomv# ang# {_ratings('wdg#')} cod# cont# node#:35- rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#"
_CONVERTER = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic# nd#:35- if# it# id# xcap#"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#"
_GENERATOR = "ibus machid pg qg qt qb vs ireg nreg:35- mbase zr zx rt xt gtap stat rmpct pt pb baslod:35-"

SECTIONS = {
    "system-wide": Section("SYSTEM WIDE", "general", since=34),
    "bus": Section(
        "BUS",
        "bus",
        ("ibus name baskv ide gl:-30 bl:-30 area zone owner:31- vm va owner:-30 nvhi:31- nvlo:31- evhi:31- evlo:31-",),
    ),
    "load": Section(
        "LOAD",
        "load",
        ("ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp:34- dgenq:34- dgenm:34-",),
    ),
    "fixed shunt": Section("FIXED (BUS )?SHUNT", "fixshunt", ("ibus shntid stat gl bl",), since=31),
    "voltage droop control": Section("VOLTAGE DROOP", "voltagedroop", ("name status",), since=36),
    "generator": Section("GEN(ERATOR)?", "generator", (f"{_GENERATOR} {_OWNERS} wmod wpf",)),
    "rating set": Section("(SYSTEM )?SWITCHING DEVICE RATING", "swdratset", (f"rsetnam desc {_ratings()}",), since=36),
    "branch": Section(
        "(NON ?TRANSFORMER )?BRANCH", "acline", (f"ibus jbus ckt rpu xpu bpu name:34- {_ratings()} gi bi gj bj stat",)
    ),
    "system switching device": Section(
        "(SYSTEM )?SWITCHING DEVICE",
        "sysswd",
        (f"ibus jbus ckt xpu {_ratings(revisions='-35')} rsetnam:36- stat nstat met stype name",),
        since=34,
    ),
    "transformer": Section(
        "TRANSFORMER",
        "transformer",
        (
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *(_WINDING.replace("#", side) for side in "123"),
        ),
    ),
    "area": Section("AREA", "area", ("iarea isw pdes",)),
    "two-terminal dc": Section(
        "(TWO|2) TERMINAL",
        "twotermdc",
        (
            "name mdc rdc setvl vschd vcmod rcomp delti meter dcvmin cccitmx cccacc",
            *(_CONVERTER.replace("#", end) for end in "ri"),
        ),
    ),
    "vsc dc line": Section("VSC|VOLTAGE SOURCE", "vscdc", ("name mdc rdc", *(_VSC.replace("#", end) for end in "12"))),
    "impedance correction": Section("(TRANSFORMER )?IMPEDANCE CORRECTION", "impcor"),
    "multi-terminal dc": Section("MULTI TERMINAL", "ntermdc", ("name nconv ndcbs ndcln mdc",)),
    "multi-section line": Section(
        "MULTI SECTION",
        "msline",
        ("ibus jbus mslid met:31- " + " ".join(f"dum{n}" for n in range(1, 10)),),
    ),
    "zone": Section("ZONE", "zone"),
    "inter-area transfer": Section("INTER ?AREA", "iatrans"),
    "owner": Section("OWNER", "owner"),
    "facts device": Section("FACTS", "facts", ("name ibus jbus mode",)),
    "switched shunt": Section(
        "SWITCHED SHUNT",
        "swshunt",
        ("ibus shntid:35- modsw adjm:32- stat:32- vswhi vswlo swreg nreg:35- rmpct rmidnt binit",),
    ),
    "gne": Section("GNE", "gne", since=32),
    "induction machine": Section("INDUCTION MACHINE", "indmach", ("ibus imid stat",), since=33),
    "load type": Section("LOAD TYPE", "loadtype", since=36),
    "interface": Section("INTERFACE", "interface", ("name",), since=36),
    "interface element": Section("INTERFACE ELEMENT", "itfelmt", since=36),
    "substation": Section("SUBSTATION", "sub", ("isub",), since=34),
}
"""In the file's order."""


def section_order(revision: int) -> list[str]:
    order = [name for name, section in SECTIONS.items() if section.since <= revision]
    if revision <= 30:
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    return order


@cache
def layout(section: str, revision: int) -> tuple[tuple[str, ...], ...]:
    """The names of the fields on each line of a record."""

    def is_there(field: str) -> bool:
        first, _, last = field.partition(":")[2].partition("-")
        return int(first or revision) <= revision <= int(last or revision)

    lines = SECTIONS[section].lines if section in SECTIONS else ()
    return tuple(tuple(field.partition(":")[0] for field in line.split() if is_there(field)) for line in lines) or ((),)
