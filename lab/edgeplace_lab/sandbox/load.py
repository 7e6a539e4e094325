"""Open-loop load: requests leave on a Poisson clock, however slowly the earlier ones are answered."""

import asyncio
import itertools
import math
import random
import statistics
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import aiohttp

from edgeplace.errors import InputError

SERVING_SITE_HEADER = "x-sandbox-site"
SEED_HEADER = "x-sandbox-seed"
MAX_RATE = 2000
MAX_SECONDS = 3600
MAX_SIZE = 64 * 2**20
_MAX_IN_FLIGHT = 2000
TIMEOUT_SECONDS = 15
MAX_PROXIES = 16

Via = Literal["gateway", "sidecar", "waypoint", "none"]
"""The proxy that a caller's requests go through."""


@dataclass(frozen=True, slots=True)
class Outcome:
    origin: str
    served_by: str
    status: int
    """The HTTP status, or 0 for no answer."""
    seconds: float
    sent: float = 0
    """When it was due to leave, in seconds since the load began."""


@dataclass(frozen=True)
class LoadReport:
    outcomes: tuple[Outcome, ...]

    @property
    def requests(self) -> int:
        return len(self.outcomes)

    @property
    def latencies(self) -> list[float]:
        """Of the requests that succeeded."""
        return [outcome.seconds for outcome in self.outcomes if outcome.status == 200]

    @property
    def failures(self) -> int:
        return self.requests - len(self.latencies)

    @property
    def served(self) -> Counter[str]:
        """Successful requests by the site that served them."""
        return Counter(outcome.served_by for outcome in self.outcomes if outcome.status == 200)

    @property
    def mean(self) -> float:
        return statistics.fmean(self.latencies or [math.nan])

    def percentile(self, percent: float) -> float:
        ordered = sorted(self.latencies) or [math.nan]
        return ordered[max(0, math.ceil(len(ordered) * percent / 100) - 1)]

    def origin(self, site: str) -> "LoadReport":
        """The part that one site sent."""
        return LoadReport(tuple(outcome for outcome in self.outcomes if outcome.origin == site))

    def sent_between(self, start: float, end: float) -> "LoadReport":
        return LoadReport(tuple(outcome for outcome in self.outcomes if start <= outcome.sent < end))


class Load:
    """Requests in the background, until `stop` or the time limit. Made by `Sandbox.load`."""

    def __init__(
        self,
        url_at: Callable[[str], str | Sequence[str]],
        rates: Mapping[str, float],
        *,
        seconds: float,
        size: int,
        seed: int,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        if not 0 < seconds <= MAX_SECONDS:
            raise InputError(f"a load lasts more than 0 and at most {MAX_SECONDS} seconds, not {seconds:g}")
        if not 0 <= size <= MAX_SIZE:
            raise InputError(f"a request has 0 to {MAX_SIZE} bytes, not {size}")
        self._url_at = url_at
        self._urls: dict[str, Sequence[str]] = {}
        self._body = bytes(size)
        self._random = random.Random(seed)
        # Apart from the arrivals, which so stay the same for any number of proxies.
        self._proxy_choice = random.Random(f"{seed}/proxies")
        self._request_seeds = (f"{seed}/{number}" for number in itertools.count())
        self._timeout = aiohttp.ClientTimeout(total=timeout)
        self._outcomes: list[Outcome] = []
        self._taken = 0
        self._stopping = False
        self._rates = self._prepared(rates)
        self._loop = asyncio.new_event_loop()
        self._began = self._loop.time()
        self._wake = asyncio.Event()
        # Not `Thread.join`: before Python 3.13, one that Ctrl-C interrupts marks its thread as ended.
        self._ended = threading.Event()
        threading.Thread(target=self._work, args=[seconds], daemon=True).start()

    def set_rates(self, rates: Mapping[str, float]) -> None:
        """Replace the requests per second of every site. A site that is left out sends nothing."""
        self._rates = self._prepared(rates)
        self._interrupt()

    def elapsed(self) -> float:
        """Seconds since the load began, on the clock of `Outcome.sent`."""
        return self._loop.time() - self._began

    def report(self) -> LoadReport:
        """Every request that has ended so far."""
        return LoadReport(tuple(self._outcomes))

    def take(self) -> LoadReport:
        """The requests that have ended since the last `take`."""
        fresh = tuple(self._outcomes[self._taken :])
        self._taken += len(fresh)
        return LoadReport(fresh)

    def wait(self) -> LoadReport:
        """Let the load run to its time limit, and report on all of it."""
        self._ended.wait()
        self._loop.close()
        return self.report()

    def stop(self) -> LoadReport:
        """Send no more, wait for the answers still due, and report on all of it."""
        self._stopping = True
        self._interrupt()
        return self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _prepared(self, rates: Mapping[str, float]) -> dict[str, float]:
        if not (all(rate >= 0 for rate in rates.values()) and sum(rates.values()) <= MAX_RATE):
            raise InputError(f"rates must not be negative, nor total over {MAX_RATE} a second: {dict(rates)}")
        for site in [site for site in rates if site not in self._urls]:
            urls = self._url_at(site)
            self._urls[site] = [urls] if isinstance(urls, str) else urls
        return dict(rates)

    def _interrupt(self) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._wake.set)

    def _work(self, seconds: float) -> None:
        try:
            self._loop.run_until_complete(self._run(seconds))
        finally:
            self._ended.set()

    async def _run(self, seconds: float) -> None:
        in_flight: set[asyncio.Task[None]] = set()
        connector = aiohttp.TCPConnector(limit=0)
        async with aiohttp.ClientSession(connector=connector, timeout=self._timeout) as http:
            start, due = self._began, self._loop.time()
            end = due + seconds
            while not self._stopping:
                rates = self._rates
                total = sum(rates.values())
                due += self._random.expovariate(total) if total else math.inf
                if await self._woken_before(min(due, end)):
                    # Poisson arrivals have no memory, so a new rate simply starts from now.
                    due = self._loop.time()
                    continue
                if due >= end:
                    break
                [site] = self._random.choices(list(rates), list(rates.values()))
                if len(in_flight) >= _MAX_IN_FLIGHT:
                    self._outcomes.append(Outcome(site, "", 0, 0, due - start))
                    continue
                task = asyncio.create_task(self._request(http, site, due - start))
                in_flight.add(task)
                task.add_done_callback(in_flight.discard)
            await asyncio.gather(*in_flight)

    async def _woken_before(self, moment: float) -> bool:
        try:
            async with asyncio.timeout_at(moment):
                await self._wake.wait()
        except TimeoutError:
            return False
        self._wake.clear()
        return True

    async def _request(self, http: aiohttp.ClientSession, site: str, sent: float) -> None:
        began, headers = self._loop.time(), {SEED_HEADER: next(self._request_seeds)}
        url = self._proxy_choice.choice(self._urls[site])
        try:
            async with http.post(url, data=self._body, headers=headers) as response:
                await response.read()
            served_by, status = response.headers.get(SERVING_SITE_HEADER, ""), response.status
        except (aiohttp.ClientError, TimeoutError):
            served_by, status = "", 0
        self._outcomes.append(Outcome(site, served_by, status, self._loop.time() - began, sent))
