"""What every request passes through: the checks of access, safe headers, and errors as JSON."""

from collections import Counter
from collections.abc import Collection

import msgspec
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from betimes.base.errors import BetimesError
from betimes.server.access import has_the_token, require_own_site
from betimes.server.answers import Error
from betimes.server.refusal import Refusal

_SAFE_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        b"img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        b"require-trusted-types-for 'script'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


def refused(refusal: Refusal) -> Response:
    body = msgspec.json.encode(Error(str(refusal), refusal.event))
    return Response(body, refusal.status, media_type="application/json")


class Guard:
    """The `public` paths hold no data, and are how a browser comes to ask for the token. The page
    is one of them, though without the token its status is 401. `statuses` counts the answers.
    """

    def __init__(
        self, app: ASGIApp, token: bytes | None, public: Collection[str], statuses: Counter[int]
    ) -> None:
        self._app, self._token, self._public, self._statuses = app, token, public, statuses

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = {key.decode("latin-1"): text.decode("latin-1") for key, text in scope["headers"]}
        is_the_page = scope["path"] == "/" and scope["method"] in ("GET", "HEAD")
        is_allowed = has_the_token(headers, self._token)

        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                if is_the_page and not is_allowed and message["status"] == 200:
                    message["status"] = 401
                challenge = [(b"www-authenticate", b"Bearer")] * (message["status"] == 401)
                message["headers"] = [*message["headers"], *_SAFE_HEADERS, *challenge]
                self._statuses[message["status"]] += 1
            await send(message)

        try:
            require_own_site(headers, self._token is not None, is_the_page)
            if not is_allowed and scope["path"] not in self._public:
                raise Refusal(401, "send the token, as 'Authorization: Bearer TOKEN'")
            await self._app(scope, receive, send_safely)
        except Refusal as refusal:
            await refused(refusal)(scope, receive, send_safely)
        except BetimesError as error:
            await refused(Refusal(503, str(error)))(scope, receive, send_safely)
        except ClientDisconnect:
            return
