"""Reading .npz archives without unpickling, and without trusting the sizes that they declare."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from protocol.errors import InputError, brief, reason

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError, SyntaxError, TypeError,
    tokenize.TokenError,
)  # fmt: skip


def read_archive(
    source: Path | bytes, limit: int, wanted: Callable[[str], bool] = lambda name: True
) -> dict[str, np.ndarray]:
    label = source if isinstance(source, Path) else "the archive"
    arrays = {}
    try:
        with zipfile.ZipFile(source if isinstance(source, Path) else io.BytesIO(source)) as archive:
            for entry in archive.namelist():
                name = entry.removesuffix(".npy")
                if not wanted(name):
                    continue
                with archive.open(entry) as stream:
                    old = np.lib.format.read_magic(stream) == (1, 0)
                    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                    shape, _, dtype = read(stream)
                    if dtype.hasobject:
                        raise InputError(
                            f"{brief(name)} in {label} is a pickled object, which is never loaded; "
                            "save it as a plain numeric array"
                        )
                    limit -= math.prod(shape) * dtype.itemsize
                    if limit < 0:
                        raise InputError(
                            f"{brief(name)} in {label} unpacks past the size limit; save only what is needed"
                        )
                    stream.seek(0)
                    arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{label} is not a whole .npz archive ({reason(error)}); save it again") from None
    return arrays
