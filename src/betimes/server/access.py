"""Who may ask: the token, and the checks that keep other sites' pages out."""

import hmac
import ipaddress
import os
import re
from collections.abc import Mapping

from betimes.base.errors import BetimesError, argument, error_context, warn
from betimes.files.text import FilePath
from betimes.server.refusal import Refusal

TOKEN_VARIABLE = "BETIMES_TOKEN"
SHORT_TOKEN, LONGEST_TOKEN = 16, 1000

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::\d+)?")


def is_loopback(host: str) -> bool:
    """Names are not looked up: what another name leads to is for its owner to change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def token_for(host: str, token_file: FilePath | None) -> bytes | None:
    """The file's token, or else the environment's. Only loopback may do without."""
    if token_file is not None:
        with error_context(token_file), open(token_file, "rb") as file:
            return _checked(file.read(LONGEST_TOKEN + 8).removeprefix(b"\xef\xbb\xbf"))
    if given := os.environ.get(TOKEN_VARIABLE):
        with error_context(TOKEN_VARIABLE):
            return _checked(os.fsencode(given))
    if not is_loopback(host):
        raise BetimesError(
            f"{argument('host', host)} is open to other machines, so it needs a token; put one in "
            f"a file and give {argument('token_file')}, or set {TOKEN_VARIABLE}"
        )
    return None


def _checked(text: bytes) -> bytes:
    token = text.strip()
    if not re.fullmatch(rb"[!-~]{1,%d}" % LONGEST_TOKEN, token):
        raise BetimesError(f"a token is one word of 1 to {LONGEST_TOKEN:,} ASCII characters")
    if len(token) < SHORT_TOKEN:
        warn(f"the token has fewer than {SHORT_TOKEN} characters, and may be guessed")
    return token


def require_own_site(headers: Mapping[str, str], has_token: bool, is_the_page: bool) -> None:
    """Another site's page may link to ours, and nothing more.

    A site that points its own name at this machine passes for our origin, and only its Host gives
    it away. With a token any name will do, since such a page does not have it.
    """
    host = headers.get("host", "").lower()
    name = _HOST.fullmatch(host)
    if not has_token and not (name and is_loopback(name[1] or name[2])):
        raise Refusal(403, "without a token, the Host must be localhost or a loopback address")
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    if site == "same-origin" or (is_the_page and headers.get("sec-fetch-dest") == "document"):
        return
    is_own = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
    if site not in (None, "none") or not is_own:
        raise Refusal(403, "a page from another site may not use this server")


def has_the_token(headers: Mapping[str, str], token: bytes | None) -> bool:
    if token is None:
        return True
    scheme, _, given = headers.get("authorization", "").partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(
        given.strip().encode("latin-1"), token
    )
