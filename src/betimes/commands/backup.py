"""`backup`: copy the state of a running server."""

import http.client
import os
from collections.abc import Iterator

from betimes.base.errors import BetimesError
from betimes.files.atomic import write_atomically
from betimes.files.text import FilePath

ANSWER_SECONDS = 120


def backup(url: str, output: FilePath, *, token_file: FilePath | None = None) -> None:
    """Write a copy of the state of a server, which goes on serving meanwhile.

    - `url`: the address at which `serve` listens.
    - `output`: the copy. It is a state file itself, and is replaced only once the new one is whole.
    - `token_file`: as for `serve`. Its first token is sent.

    >>> import os
    >>> with serve(example("docks.toml"), state="live.db", port=0, wait=False) as server:
    ...     backup(server.url, "copy.db")
    >>> os.path.exists("copy.db")
    True

    Raises BetimesError if the server does not answer, or the copy cannot be written.
    """
    from betimes.server.addresses import Address
    from betimes.server.tokens import Tokens

    address, tokens = Address(url, "backup"), list(Tokens(token_file).names)
    _refuse_a_state_in_use(output)
    headers = {"Authorization": f"Bearer {tokens[0]}"} if tokens else {}
    with address.asked(headers, ANSWER_SECONDS, route="/backup") as answer:
        if not (first := answer.read(100)).startswith(b"SQLite format 3\0"):
            raise BetimesError(f"{address.host}: its answer is no state file of betimes")
        write_atomically(output, _blocks(first, answer))


def _blocks(first: bytes, answer: http.client.HTTPResponse) -> Iterator[bytes]:
    yield first
    try:
        yield from iter(lambda: answer.read(2**20), b"")
        is_whole = not answer.length
    except (OSError, http.client.HTTPException):
        is_whole = False
    if not is_whole:
        raise BetimesError("the server's answer broke off, so nothing was written")


def _refuse_a_state_in_use(output: FilePath) -> None:
    """SQLite would lay that log over the copy. It is there while a state is in use, too."""
    if os.path.exists(log := f"{os.path.realpath(output)}-wal"):
        raise BetimesError(
            f"{output}: {log} shows that this state is in use, or was; write elsewhere"
        )
