"""Replace files in one step, so that a failure leaves the earlier ones whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hhj_dolfinx.errors import InputError


@contextmanager
def staged(folder: Path, what: str) -> Iterator[Path]:
    """A folder to write in. If the block succeeds, its files move to ``folder``. Not collective.

    Args:
        folder: Where the files belong; it is made if need be.
        what: The files in messages, such as "the picture a.png".
    """
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
        yield stage
        # A reader that waits for results.json finds the other files in place.
        files = sorted(stage.iterdir(), key=lambda file: file.suffix == ".json")
        for file in files:
            if (folder / file.name).is_dir():
                raise IsADirectoryError(f"{folder / file.name} is a folder")
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
        for file in files:
            file.replace(folder / file.name)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot save {what}: {error}") from error
    finally:
        if stage is not None:
            shutil.rmtree(stage, ignore_errors=True)


def check_writable(folder: Path) -> None:
    """Raise InputError unless files can be made in a folder, without making anything."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"Cannot save the results in {folder}: {existing} is not a folder.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot save the results in {folder}: {error.strerror}.") from None
