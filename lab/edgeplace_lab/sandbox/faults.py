"""The ways in which a site can fail while its nodes keep their power."""

from typing import Literal

Fault = Literal["refusal", "silence", "cut"]
"""Its pods reset every connection, or every packet for them is dropped, or it runs on with no link out."""
