"""MATPOWER's names for the columns of its tables, and the functions that define them."""

from lmpcast.formats.cases.matlab.statements import Library
from lmpcast.formats.cases.matlab.values import Struct, Value, scalar


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=1)}


BUS_TYPES = _numbered("PQ PV REF NONE")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")

BUS = _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
GEN = _numbered(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BRANCH = _numbered(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
DCLINE = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
COST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
# MATPOWER has no names for these.
INTERFACE_MAP = {"the interface": 1, "the branch": 2}
INTERFACE_LIMITS = {"the interface": 1, "the lower limit": 2, "the upper limit": 3}

# idx_gen and idx_brch return the columns that version 2 added after those of version 1.
_GEN_OUTPUTS = [*range(1, 11), *range(22, 26), *range(11, 22)]
_BRANCH_OUTPUTS = [*range(1, 12), *range(14, 20), 12, 13, 20, 21]


def _struct(numbers: dict[str, int]) -> Struct:
    return {name: scalar(number) for name, number in numbers.items()}


def _outputs(numbers: list[int]) -> list[Value]:
    return [scalar(number) for number in numbers]


LIBRARY = Library(
    functions={
        "idx_bus": _outputs([*BUS_TYPES.values(), *BUS.values()]),
        "idx_gen": _outputs(_GEN_OUTPUTS),
        "idx_brch": _outputs(_BRANCH_OUTPUTS),
        "idx_cost": _outputs([*COST_MODELS.values(), *COST.values()]),
        "idx_dcline": [_struct(DCLINE)],
    },
    scripts={"define_constants": _struct(BUS_TYPES | BUS | GEN | BRANCH | COST_MODELS | COST)},
)
