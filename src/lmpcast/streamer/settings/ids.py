"""The ids of each of a case's tables."""

from dataclasses import dataclass

from lmpcast.engine.grid.case import Case
from lmpcast.streamer.files.id_table import IdTable, id_text

__all__ = ["CaseIds", "IdTable", "id_text"]


@dataclass(frozen=True)
class CaseIds:
    buses: IdTable
    generators: IdTable
    branches: IdTable
    interfaces: IdTable
    products: IdTable
    requirements: IdTable

    @classmethod
    def of(cls, case: Case) -> "CaseIds":
        generators, branches, reserves = case.generators, case.branches, case.reserves
        return cls(
            IdTable("bus", case.buses.number.tolist(), case.buses.names),
            IdTable("generator", range(1, len(generators.bus) + 1), generators.names),
            IdTable("branch", range(1, len(branches.from_bus) + 1), branches.names),
            IdTable.named("interface", [one.name for one in case.interfaces]),
            IdTable.named("reserve product", [one.name for one in reserves.products]),
            IdTable.named("reserve requirement", [one.name for one in reserves.requirements]),
        )
