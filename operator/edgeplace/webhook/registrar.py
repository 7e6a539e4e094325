"""Keeps the Secret and the MutatingWebhookConfiguration as they should be."""

import logging
import math
import time
from collections.abc import Collection
from dataclasses import dataclass

from edgeplace.kube import Api, ApiError
from edgeplace.snapshot.base import Json, Key
from edgeplace.webhook.address import Address
from edgeplace.webhook.certificates import Authority
from edgeplace.webhook.objects import NamedObject
from edgeplace.webhook.registration import API_VERSION, COLLECTION, Registration, entries
from edgeplace.webhook.rotation import Rotation

log = logging.getLogger(__name__)

_READ_SECRET = 10.0


@dataclass(frozen=True)
class Installation:
    address: Address
    name: str
    """Of the MutatingWebhookConfiguration."""
    secret: Key
    excluded: frozenset[str]


class Registrar:
    def __init__(self, api: Api, installation: Installation) -> None:
        self._installation = installation
        secrets = f"/api/v1/namespaces/{installation.secret.namespace}/secrets"
        self._secret = NamedObject(api, "v1", "Secret", secrets, installation.secret.name)
        self._configuration = NamedObject(
            api, API_VERSION, "MutatingWebhookConfiguration", COLLECTION, installation.name
        )
        self._rotation = Rotation()
        self._secret_read_at = -math.inf
        self._unshared = False
        self._stored: Json | None = None
        self._written: tuple[list[Json], list[Json]] = ([], [])
        """What was last sent, and what the API server made of it."""

    @property
    def serving(self) -> Authority | None:
        return self._rotation.serving

    @property
    def version(self) -> str | None:
        """It changes whenever the registration does."""
        return self._stored["metadata"]["resourceVersion"] if self._stored else None

    def refresh(self) -> None:
        """What every replica does: read both objects, and renew the authority if it is missing or due."""
        before, self._stored = self._trusted(), self._configuration.read()
        # A bundle that changes tells of a new authority.
        if self._trusted() != before or time.monotonic() - self._secret_read_at >= _READ_SECRET:
            self._secret_read_at = -math.inf
            if authority := self._authority():
                self._secret_read_at = time.monotonic()
                self._rotation.note_stored(authority, time.monotonic())
        self._rotation.note_trusted(self._trusted(), time.monotonic())

    def register(self, namespaces: Collection[str]) -> bool:
        """What the leader does after `refresh`. It says whether the webhook is registered."""
        if self._rotation.stored is None:
            return False
        bundle = self._rotation.bundle(time.monotonic())
        wanted = entries(self._installation.address, bundle, namespaces, self._installation.excluded)
        found = (self._stored or {}).get("webhooks", [])
        if found == wanted or (wanted, found) == self._written:
            return True
        if (stored := self._configuration.write(self._stored, {"webhooks": wanted})) is None:
            return False
        if wanted == self._written[0]:
            log.warning("the webhook's registration was changed by someone else, and has been put back")
        else:
            log.info("the webhook is registered", extra={"namespaces": len(namespaces)})
        self._stored, self._written = stored, (wanted, stored["webhooks"])
        self._rotation.note_trusted(bundle, time.monotonic())
        return True

    def withdraw(self) -> None:
        """Empties a registration that names this process' own URL, which nothing will answer any more."""
        url = self._installation.address.client_config.get("url")
        if url and (stored := self._configuration.read()):
            registration = Registration.of(stored)
            if registration and registration.url == url:
                self._configuration.write(stored, {"webhooks": None})

    def _trusted(self) -> bytes:
        registration = Registration.of(self._stored) if self._stored else None
        return registration.bundle if registration else b""

    def _authority(self) -> Authority | None:
        try:
            return self._shared_authority()
        except ApiError as error:
            # Only replicas behind one Service need to share an authority.
            if error.status not in (403, 404) or self._installation.address.service:
                raise
            if not self._unshared:
                self._unshared = True
                log.warning(f"the webhook's certificate will last only as long as this process: {error}")
            own = self._rotation.stored
            return own if own and not own.is_due(time.time()) else Authority.generate(time.time())

    def _shared_authority(self) -> Authority | None:
        secret = self._secret.read()
        authority = Authority.from_secret(secret) if secret else None
        if authority and not authority.is_due(time.time()):
            return authority
        # Any replica may do this: a new one is not ready without a certificate, and may not be the leader.
        authority = Authority.generate(time.time())
        if self._secret.write(secret, {"data": authority.secret_data}) is None:
            return None
        log.info("the webhook has a new certificate authority")
        return authority
