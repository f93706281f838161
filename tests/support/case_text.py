"""The text of a three-bus MATPOWER case, with any table replaced."""


def bus(number, kind=1, load=0, shunt=0, area=1, zone=1):
    return f"{number} {kind} {load} 0 {shunt} 0 {area} 1 0 10 {zone} 1.1 0.9"


def gen(at=1, status=1, maximum=100, minimum=0, ramps=(0, 0, 0)):
    agc, ten, thirty = ramps
    return f"{at} 7 0 9 -9 1 100 {status} {maximum} {minimum} 0 0 0 0 0 0 {agc} {ten} {thirty} 0 0"


def branch(start=1, end=2, x=0.1, rating=0, tap=0, shift=0, status=1, angles=(-360, 360)):
    return f"{start} {end} 0.01 {x} 0 {rating} 0 0 {tap} {shift} {status} {angles[0]} {angles[1]}"


def dcline(start=1, end=3, status=1, minimum=0, maximum=50, fixed_loss=0, loss_share=0):
    return (
        f"{start} {end} {status} 0 0 0 0 1 1 {minimum} {maximum} 0 0 0 0 {fixed_loss} {loss_share}"
    )


def case_text(after="", **tables):
    """Each table is a list of rows, or None to leave it out. The first bus is on line 5."""
    tables = {
        "bus": [bus(1, kind=3), bus(2, load=30), bus(3, load=60)],
        "gen": [gen()],
        "branch": [branch(1, 2), branch(2, 3)],
        "gencost": ["2 0 0 2 20 0"] * len(tables.get("gen") or [None]),
        **tables,
    }
    lines = ["function mpc = small", "mpc.version = '2';", "mpc.baseMVA = 100;"]
    for name, rows in tables.items():
        if rows is not None:
            lines += [f"mpc.{name} = [", *(f"\t{row};" for row in rows), "];"]
    return "\n".join([*lines, after])
