"""The types inside an interval message. Units are MW and $/MWh; None is a value that is not."""

from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

Probability = Annotated[float, Field(ge=0, le=1)]
Numbers = list[float | None]


class Statistics(TypedDict):
    """Lists in the order of `ids`. Quantiles are keyed by level, as in "0.05"."""

    ids: list[str]
    mean: Numbers
    std: Numbers
    std_error: Numbers
    quantiles: dict[str, Numbers]
    rank_error: float


class SingleStatistics(TypedDict):
    """The statistics of one quantity, as plain numbers."""

    mean: float | None
    std: float | None
    std_error: float | None
    quantiles: dict[str, float | None]
    rank_error: float


class Moments(TypedDict):
    mean: Numbers
    std: Numbers


class Prices(Statistics):
    """Of every bus. An LMP is its island's `energy` plus its own `congestion`."""

    island: list[str | None]
    energy: Statistics
    congestion: Moments


class Shape(TypedDict):
    """A whole distribution: atoms, and a histogram of the rest with uneven edges."""

    samples: int
    atoms: list[float]
    atom_probability: list[Probability]
    edges: list[float]
    bin_probability: list[Probability]


class Spread(SingleStatistics, Shape):
    """The first of a pair less the second."""


class Joint(TypedDict):
    """Two items together. The histogram is `bin_probability[first][second]`."""

    ids: list[str]
    samples: int
    correlation: float | None
    atoms: list[list[float]]
    atom_probability: list[Probability]
    first_edges: list[float]
    second_edges: list[float]
    bin_probability: list[list[Probability]]
    spread: Spread


class Watched(TypedDict):
    lmp: dict[str, Shape]
    flow: dict[str, Shape]
    dispatch: dict[str, Shape]
    bus_pairs: list[Joint]
    line_pairs: list[Joint]


class Branch(TypedDict):
    branch: str
    from_bus: str
    to_bus: str


class Limit(TypedDict):
    """A branch's, perhaps after a `contingency`, or an interface's.

    `direction` is 1 from the from-bus or at an interface's upper limit, else -1.
    """

    branch: NotRequired[str]
    from_bus: NotRequired[str]
    to_bus: NotRequired[str]
    interface: NotRequired[str]
    contingency: NotRequired[Branch]
    direction: Literal[1, -1]


class Congestion(Limit):
    """`shadow_price` is the mean over the samples in which the limit binds."""

    probability: Probability
    overload_probability: Probability
    shadow_price: float


class Pattern(TypedDict):
    """Exactly these limits bind."""

    lines: list[Limit]
    probability: Probability


class Imbalance(TypedDict):
    probability: Probability
    expected_mw: float


class Shortage(Imbalance):
    """`stranded_mw` is the part in islands that nothing can serve."""

    stranded_mw: float


class PriceOdds(TypedDict):
    """Anywhere, and by bus in the order of `lmp.ids`."""

    probability: Probability
    by_bus: list[Probability | None]


class PriceAbove(PriceOdds):
    """The odds of a price above `threshold`."""

    threshold: float


class Hubs(Statistics):
    """Of each hub's price, with their names as `ids`."""

    shapes: dict[str, Shape]


class Requirements(TypedDict):
    price: Statistics
    deficit: dict[str, Imbalance]


class Product(TypedDict):
    """For each unit that offers it."""

    award: Statistics
    price: Statistics
    total: SingleStatistics


class Reserves(TypedDict):
    requirements: Requirements
    products: dict[str, Product]


class TotalCurtailment(SingleStatistics):
    """Of all curtailable units together."""

    probability: Probability


class Curtailment(Statistics):
    """Of each curtailable unit's unused MW, with the probability of any."""

    probability: list[Probability]
    total: TotalCurtailment


class Event(TypedDict):
    """A generator's or a branch's failure by this interval, and the prices given that."""

    generator: NotRequired[str]
    branch: NotRequired[str]
    from_bus: NotRequired[str]
    to_bus: NotRequired[str]
    probability: Probability
    samples: int
    lmp: Statistics | None
    hubs: NotRequired[Statistics | None]
