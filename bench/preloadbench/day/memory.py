"""The size of the tight memory cgroup, and the budget that 0.6.4 gets in it."""

from dataclasses import dataclass
from statistics import median

from ..settings import Settings
from ..system import MIB

ROOM_OF_FOOTPRINTS = 2 / 3
# With no swap, a limit too near the programs' own memory would have one of them killed.
LEAST_ROOM_BYTES = 192 * MIB
# Our daemon takes at most this share of the memory that is available.
BUDGET_OF_ROOM = 0.75


@dataclass(frozen=True)
class Limit:
    limit_bytes: int
    room_bytes: int
    """What the limit leaves for the cache at the median step."""


def tight_limit(footprint_bytes: int, anonymous_bytes: list[int]) -> Limit:
    usual = int(median(anonymous_bytes))
    limit = max(usual + int(ROOM_OF_FOOTPRINTS * footprint_bytes),
                max(anonymous_bytes) + LEAST_ROOM_BYTES)
    return Limit(limit, limit - usual)


def fixed_budget(limit: Limit, machine_bytes: int) -> Settings:
    """0.6.4 sees only the machine's memory, and takes its budget in whole percent of that."""
    percent = max(1, int(100 * BUDGET_OF_ROOM * limit.room_bytes / machine_bytes))
    return {"model.memtotal": percent, "model.memfree": 0, "model.memcached": 0}
