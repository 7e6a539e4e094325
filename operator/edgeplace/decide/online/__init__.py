"""Following batteries: offloading, the way back, and frequency caps."""

from edgeplace.decide.online.advice import Advice, advise
from edgeplace.decide.online.caps import frequency_writes
from edgeplace.decide.online.supplies import supply_status

__all__ = ["Advice", "advise", "frequency_writes", "supply_status"]
