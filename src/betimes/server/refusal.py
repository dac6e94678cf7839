"""A request that is turned down."""


class Refusal(Exception):
    """With its HTTP `status`, and the number of the `event` that is at fault, if one is."""

    def __init__(self, status: int, message: str, event: int | None = None) -> None:
        super().__init__(message)
        self.status, self.event = status, event
