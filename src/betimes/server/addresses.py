"""Ask another HTTP server, at an address that the user gave and that may be a secret."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import msgspec

from betimes.base.errors import BetimesError, error_context
from betimes.server.access import is_loopback
from betimes.server.answers import Error


class _Unmoved(urllib.request.HTTPRedirectHandler):
    """A redirect would turn a post into a GET, or take a token elsewhere."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class Address:
    """A message names only its `host`, since a webhook's path is its password."""

    def __init__(self, url: str, place: str) -> None:
        try:
            parts = urlsplit(url := str(url).strip())
            name, _ = parts.hostname, parts.port
        except ValueError:
            name = None
        if not name or parts.scheme not in ("http", "https") or not url.isascii() or " " in url:
            raise BetimesError(f"{place}: give an address that starts with http:// or https://")
        if "@" in parts.netloc:
            raise BetimesError(f"{place}: an address with a user and a password is not supported")
        self._url, self.host = url, parts.netloc
        direct = [urllib.request.ProxyHandler({})] * is_loopback(name)
        self._opener = urllib.request.build_opener(_Unmoved, *direct)

    @contextmanager
    def asked(
        self, headers: Mapping[str, str], seconds: float, body: bytes | None = None, route: str = ""
    ) -> Iterator[http.client.HTTPResponse]:
        """The answer, if it is a success. With a `body` it is a post."""
        url = self._url.rstrip("/") + route if route else self._url
        request = urllib.request.Request(url, body, {"User-Agent": "betimes", **headers})
        with error_context(self.host), _plain_errors():
            answer = self._opener.open(request, timeout=seconds)
        with answer:
            yield answer


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except urllib.error.HTTPError as error:
        why = f"it answered {error.code} {str(error.reason)[:80]}"
        with error, suppress(OSError, ValueError, http.client.HTTPException):
            why += f" ({msgspec.json.decode(error.read(4096), type=Error).error[:300]})"
        raise BetimesError(why) from None
    except urllib.error.URLError as error:
        raise BetimesError(getattr(error.reason, "strerror", "") or str(error.reason)) from None
    except (http.client.HTTPException, BrokenPipeError):
        raise BetimesError("it gave no answer in HTTP") from None
