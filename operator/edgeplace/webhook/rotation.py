"""Changes from one authority to the next with no gap: trust both, then serve the new, then drop the old."""

from edgeplace.webhook.certificates import Authority

SETTLE = 5.0
"""Seconds for every API server to learn of a new authority, before it is served."""
OVERLAP = 300.0
"""Seconds for every replica to stop serving an old one, before it is dropped."""


class Rotation:
    """Times are by the replica's own monotonic clock, so clocks need not agree."""

    def __init__(self) -> None:
        self.stored: Authority | None = None
        """The one in the Secret."""
        self.serving: Authority | None = None
        self._retired: dict[bytes, float] = {}
        self._trusted_since: float | None = None

    def note_stored(self, authority: Authority, now: float) -> None:
        if authority == self.stored:
            return
        if self.stored:
            self._retired[self.stored.pem] = now
        self._retired.pop(authority.pem, None)
        self.stored, self._trusted_since = authority, None
        self.serving = self.serving or authority

    def note_trusted(self, bundle: bytes, now: float) -> None:
        """`bundle` is what the registration holds."""
        if not (self.stored and self.serving and self.stored.pem in bundle):
            self._trusted_since = None
            return
        if self._trusted_since is None:
            self._trusted_since = now
        if now - self._trusted_since >= SETTLE or self.serving.pem not in bundle:
            self.serving = self.stored

    def bundle(self, now: float) -> bytes:
        """What the registration should hold."""
        self._retired = {pem: since for pem, since in self._retired.items() if now - since < OVERLAP}
        in_use = (authority.pem for authority in (self.stored, self.serving) if authority)
        return b"".join(dict.fromkeys([*in_use, *self._retired]))
