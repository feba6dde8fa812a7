"""Locks on files, and file systems that have none, such as NFS without its lock daemon."""

import fcntl
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from catpipe.errors import CatpipeError, CatpipeWarning

# For catpipe's own processes. Its files are renamed into place and never changed, so HDF5 has nothing to guard.
_HDF5_LOCKING = "HDF5_USE_FILE_LOCKING"
WITHOUT_HDF5_LOCKS = {_HDF5_LOCKING: "FALSE"}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Claim a folder. The system frees the claim however this process ends."""
    folder = folder.absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("ab")
    except OSError as error:
        raise CatpipeError(f"cannot write to {folder} ({error.strerror}); make room, or use another folder") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CatpipeError(f"another run is using {folder}; wait for it to end, or use another folder") from None
        except OSError:
            warnings.warn(f"{folder} is on a file system without locks; start one run at a time", CatpipeWarning, 3)
        yield


def check_hdf5_lock(path: str | Path) -> None:
    """For a NetCDF file that would not open. HDF5 tells a lock that it could not get as it tells a damaged file."""
    if os.environ.get(_HDF5_LOCKING) in ("FALSE", "0"):
        return
    trouble = ""
    with suppress(OSError), open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            trouble = "another program is writing it" if isinstance(error, BlockingIOError) else str(error.strerror)
    if trouble:
        mend = f"to read it without a lock, set {_HDF5_LOCKING}=FALSE in the environment before Python starts"
        raise CatpipeError(f"{path}: cannot be locked ({trouble}); {mend}")
