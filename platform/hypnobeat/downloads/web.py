"""Requests to a host: streamed, bounded, retried, and with the user's token kept out of all text."""

import logging
import os
import random
import re
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar

import httpx
import tenacity

from hypnobeat.errors import HypnobeatError, describe
from hypnobeat.readers.files import is_web_page
from hypnobeat.version import __version__

T = TypeVar("T")

ATTEMPTS = 5
FIRST_WAIT_S = 1.0
LONGEST_WAIT_S = 120.0
LARGEST_LISTING_MB = 64
LARGEST_FILE_MB = 20_000

_TIMEOUT = httpx.Timeout(60, connect=15)
# httpx logs each URL, and httpcore each response's headers. A filter sees only its own logger's records.
_LOGGERS = ("httpx", *(f"httpcore.{part}" for part in ("connection", "http11", "http2", "proxy", "socks")))


class DownloadError(HypnobeatError):
    """A failed download. Unless it is a `TransientError`, asking again would give the same answer."""


class TransientError(DownloadError):
    """A fault that may be over at the next attempt."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(f"{cause}. Run again later: what has arrived is kept.")
        self.wait = wait


def base_url(variable: str, default: str) -> str:
    given = os.environ.get(variable, "").strip().rstrip("/") or default
    try:
        url = httpx.URL(given)
        usable = url.scheme in ("http", "https") and url.host
    except httpx.InvalidURL:
        usable = False
    if not usable:
        raise HypnobeatError(f"{variable} is not a web address. Set it to one such as {default}, or unset it.")
    return given


class Web:
    """One pool of connections, shared by threads. No error that leaves it holds a URL or a secret."""

    def __init__(self) -> None:
        headers = {"User-Agent": f"hypnobeat/{__version__}", "Accept-Encoding": "identity"}
        self._client = httpx.Client(headers=headers, timeout=_TIMEOUT, max_redirects=5)
        self._secrets: list[str] = []
        self._stopped = threading.Event()
        for name in _LOGGERS:
            logging.getLogger(name).addFilter(self._redact_record)

    def stop(self) -> None:
        """Make every transfer and every wait end soon."""
        self._stopped.set()

    def close(self) -> None:
        self._client.close()
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(self._redact_record)

    def keep_secret(self, secret: str) -> None:
        self._secrets.append(secret)

    def retry(self, attempt: Callable[[], T], subject: str) -> T:
        """Call `attempt` until it passes. A failure is raised as a `DownloadError` that names `subject`."""
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type((TransientError, httpx.TransportError)),
            stop=tenacity.stop_after_attempt(ATTEMPTS) | tenacity.stop_when_event_set(self._stopped),
            wait=_back_off,
            sleep=tenacity.sleep_using_event(self._stopped),
            reraise=True,
        )
        try:
            return retrying(attempt)
        except DownloadError as error:
            message = str(error)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            message = str(TransientError(f"the connection failed ({describe(error)})"))
        # Raised out here, the error has no chain that leads back to the request and its URL.
        raise DownloadError(self._redact(f"{subject}: {message}"))

    def read(self, url: str, subject: str, *, redirect_means: str | None = None) -> bytes:
        """The whole body of a listing. With `redirect_means`, a redirect is not followed, and fails with that text."""

        def attempt() -> bytes:
            with self._get(url, {}, redirect_means) as response:
                return b"".join(self._body(response, LARGEST_LISTING_MB * 10**6))

        return self.retry(attempt, subject)

    def complete(self, url: str, size: int | None, partial: Path, *, redirect_means: str | None = None) -> None:
        """One attempt at the rest of a file, or at all of it if the host does not serve ranges."""
        have = partial.stat().st_size if partial.exists() else 0
        if have and size is not None and have >= size:
            return
        with self._get(url, {"Range": f"bytes={have}-"} if have else {}, redirect_means) as response:
            if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # There is no more, and the checksum will tell whether it is all there.
            if response.status_code != HTTPStatus.PARTIAL_CONTENT:
                have = 0
            elif not response.headers.get("Content-Range", "").startswith(f"bytes {have}-"):
                partial.unlink(missing_ok=True)
                raise TransientError("the host sent another part than was asked for")
            most_bytes = LARGEST_FILE_MB * 10**6
            if size:
                most_bytes = min(size, most_bytes)
            with partial.open("r+b" if partial.exists() else "wb") as file:
                file.seek(have)
                for chunk in self._body(response, most_bytes - have):
                    file.write(chunk)
                file.truncate()

    @contextmanager
    def _get(self, url: str, headers: dict[str, str], redirect_means: str | None) -> Iterator[httpx.Response]:
        with self._client.stream("GET", url, headers=headers, follow_redirects=not redirect_means) as response:
            status = response.status_code
            answer = f"the host answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
            if response.is_redirect and redirect_means:
                raise DownloadError(redirect_means)
            if response.is_server_error or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
                wait = response.headers.get("Retry-After", "")
                raise TransientError(answer, float(wait) if wait.isdecimal() else 0.0)
            if not response.is_success and not (headers and status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
                raise DownloadError(f"{answer}. Check your access, and the address of any mirror.")
            yield response

    def _body(self, response: httpx.Response, most_bytes: int) -> Iterable[bytes]:
        received = 0
        for chunk in response.iter_bytes():
            if not received and _is_page(response, chunk):
                raise DownloadError(
                    "the host sent a web page, such as a login page, and not data. "
                    "Check your access, and whether your network wants you to sign in."
                )
            received += len(chunk)
            if received > most_bytes:
                raise DownloadError(f"the host sent more than the {most_bytes:,} bytes allowed. Check any mirror.")
            if self._stopped.is_set():
                raise TransientError("the download was interrupted")
            yield chunk

    def _redact(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def _redact_record(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self._redact(record.getMessage()), ()
        return True


def _is_page(response: httpx.Response, start: bytes) -> bool:
    declared = response.headers.get("Content-Type", "").startswith("text/html")
    return bool(is_web_page(start)) or (declared and re.match(rb"\s*<[^?]", start) is not None)


def _back_off(state: tenacity.RetryCallState) -> float:
    """Doubling waits, spread so that threads do not return together, and no shorter than the host asks."""
    error = state.outcome.exception() if state.outcome else None
    doubled = FIRST_WAIT_S * 2 ** (state.attempt_number - 1) * random.uniform(1, 1.5)
    return min(LONGEST_WAIT_S, max(doubled, error.wait if isinstance(error, TransientError) else 0.0))
