"""A request that is turned down."""


class Refusal(Exception):
    """With its HTTP `status`, the number of the `event` that is at fault, if one is, and the
    methods that the path does `allow`, if another was used.
    """

    def __init__(
        self, status: int, message: str, event: int | None = None, allow: str = ""
    ) -> None:
        super().__init__(message)
        self.status, self.event, self.allow = status, event, allow


def unknown(case: str) -> Refusal:
    return Refusal(404, f"there is no case {case[:80]!r}")
