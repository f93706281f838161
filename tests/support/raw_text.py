"""The text of a small PSS/E RAW file, with any section replaced."""

SECTIONS = ("bus", "load", "shunt", "generator", "branch", "switch", "transformer", "area", "dc")
LATER_SECTIONS = ("vsc", "correction")
_FIRST_REVISION = {"shunt": 31, "switch": 34}
_TITLES = {
    "shunt": "FIXED SHUNT",
    "switch": "SYSTEM SWITCHING DEVICE",
    "dc": "TWO-TERMINAL DC",
    "vsc": "VOLTAGE SOURCE CONVERTER",
    "correction": "IMPEDANCE CORRECTION",
}


def bus(number, name="", kv=230, kind=1, revision=33):
    rest = "1,1,1,1.0,0.0" if revision > 30 else "0,0,1,1,1.0,0.0,1"
    return f"{number},'{name}',{kv},{kind},{rest}"


def load(at, mw, status=1, own="1"):
    return f"{at},'{own}',{status},1,1,{mw},0,0,0,0,0,1,1"


def generator(at, own="1", maximum=200, minimum=0, status=1, revision=33):
    regulated = "0,0" if revision == 35 else "0"
    return f"{at},'{own}',0,0,9,-9,1,{regulated},100,0,1,0,0,1,{status},100,{maximum},{minimum}"


def line(start, end, x=0.1, rating=0, circuit="1", status=1, revision=33):
    ratings = f"{rating},0,0" if revision < 34 else f"'a name',{rating}" + ",777" * 11
    return f"{start},{end},'{circuit}',0.01,{x},0,{ratings},0,0,0,0,{status}"


def winding(ratio, nominal=0, shift=0, rating=0, table=0):
    return f"{ratio},{nominal},{shift},{rating},0,0,0,0,1.1,0.9,1.1,0.9,33,{table},0,0"


def transformer(buses, impedances, *windings, cw=1, cz=1, status=1):
    """`buses` is "I,J,K", and `impedances` the record's second line."""
    return "\n".join([f"{buses},'T',{cw},{cz},1,0,0,2,'a, name',{status}", impedances, *windings])


def raw_text(revision=33, comments=True, **sections):
    """By default, the grid of `tests.support.markets`. The first bus is on line 4, or 5 from 34."""
    lines = [(1, 2), (2, 3), (1, 3, 0.1, 60)]
    buses = [(1, "NORTH, A/B", 230, 3), (2, "Zürich"), (3, "", 230, 2)]
    sections = {
        "bus": [bus(*one, revision=revision) for one in buses],
        "load": [load(3, 90)],
        "generator": [generator(at, revision=revision) for at in (1, 3)],
        "branch": [line(*one, revision=revision) for one in lines],
        **sections,
    }
    text = [f"0, 100.0, {revision}, 0, 0, 60.0 / made for a test", "A title", ""]
    for name in (*SECTIONS, *LATER_SECTIONS):
        if revision >= _FIRST_REVISION.get(name, 0):
            if name != "bus" or revision >= 34:
                title = _TITLES.get(name, name.upper())
                text.append(f"0 / END OF THAT DATA, BEGIN {title} DATA" if comments else "0")
            text += sections.get(name, [])
    return "\n".join([*text, "0", "Q", ""])
