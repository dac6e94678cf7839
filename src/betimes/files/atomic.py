"""Write a file whole or not at all."""

import os
from pathlib import Path

from betimes.errors import within
from betimes.files.text import FilePath


def write_atomically(path: FilePath, content: bytes) -> None:
    with within(path):
        if Path(path).exists() and not Path(path).is_file():
            # Renaming over a device or a pipe would replace it rather than write to it.
            Path(path).write_bytes(content)
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".betimes-{os.urandom(8).hex()}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
