"""What the measurements can show of a grid, beside its loads and flows."""

from enum import StrEnum


class FindingKind(StrEnum):
    OPEN_BRANCH = "open_branch"
    UNAVAILABLE_GENERATOR = "unavailable_generator"
    DERATED_GENERATOR = "derated_generator"
    SELF_SCHEDULED_GENERATOR = "self_scheduled_generator"
    LOWER_LIMIT = "lower_limit"
    HIGHER_LIMIT = "higher_limit"
    BAD_FLOW_METER = "bad_flow_meter"
    BAD_LOAD_METER = "bad_load_meter"
