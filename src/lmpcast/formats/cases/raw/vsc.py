"""A RAW file's VSC lines, which powerio leaves out."""

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.draft import DcLine
from lmpcast.formats.cases.raw.records import Row

_BLOCKED, _HOLDS_VOLTAGE, _HOLDS_MW = 0, 1, 2  # a converter's TYPE
_ROUNDS = 20  # losses are a few per cent, so each round gains over a digit


def vsc_line(head: Row, *converters: Row) -> DcLine | None:
    """Held at its schedule, or None if it has none. DCSET is the MW that a converter feeds into its
    AC bus, or else the DC voltage, and then that converter makes up the losses."""
    name, buses = head.named["NAME"].strip("'\" "), [int(one.number("I")) for one in converters]
    kinds = [one.number("TYPE") for one in converters]
    if not head.number("STAT") or _BLOCKED in kinds:
        return DcLine(name, buses[0], buses[1], False, 0.0, 0.0)
    if _HOLDS_MW not in kinds:
        return None
    fed = [one.number("DCSET") for one in converters]
    if _HOLDS_VOLTAGE in kinds:
        slack = kinds.index(_HOLDS_VOLTAGE)
        fed[slack] = -_drawn(head, converters[slack], converters[1 - slack])
    start = fed.index(min(fed))
    return DcLine(name, buses[start], buses[1 - start], True, -fed[start], -fed[start], -sum(fed))


def _drawn(head: Row, slack: Row, held: Row) -> float:
    """The MW that the converter which sets the voltage takes from its AC bus."""
    kv, ka = slack.number("DCSET"), 0.0  # the current is towards the other converter
    for _ in range(_ROUNDS):
        if not (far_kv := kv - head.number("RDC") * ka) > abs(kv) / 2:
            cause = f"the VSC line cannot carry its schedule at a DC voltage of {kv:g} kV"
            raise InputError(f"line {head.line}: {cause}")
        ka = (held.number("DCSET") + _converter_loss(held, ka)) / far_kv
    return kv * ka + _converter_loss(slack, ka)


def _converter_loss(converter: Row, ka: float) -> float:
    kw = converter.number("ALOSS") + converter.number("BLOSS") * abs(ka) * 1000
    return max(kw, converter.number("MINLOSS")) / 1000
