"""The state file as an answer, while events go on being stored."""

import asyncio
import os

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from betimes.base.errors import error_context
from betimes.files import limits
from betimes.server.writer import Writer

BLOCK_BYTES = 2**20


class StateCopy(Response):
    """Meanwhile new changes stay in the write-ahead log, so no second file is made here."""

    media_type = "application/vnd.sqlite3"

    def __init__(self, writer: Writer) -> None:
        super().__init__()
        self._writer = writer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = await asyncio.wrap_future(self._writer.call(lambda session: session.store.freeze()))
        try:
            with error_context(path), path.open("rb") as file:
                self.headers["content-length"] = str(os.fstat(file.fileno()).st_size)
                await send(
                    {"type": "http.response.start", "status": 200, "headers": self.raw_headers}
                )
                while block := await asyncio.to_thread(file.read, BLOCK_BYTES):
                    async with asyncio.timeout(limits.BODY_SECONDS):
                        await send({"type": "http.response.body", "body": block, "more_body": True})
                await send({"type": "http.response.body"})
        finally:
            self._writer.call(lambda session: session.store.thaw())
