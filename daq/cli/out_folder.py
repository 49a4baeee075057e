"""The check of `--out`, made before anything is written."""

from collections.abc import Iterable
from pathlib import Path

from analysis import InputError


def require_out_folder(
    out: Path | None, written: Iterable[str] = (), inputs: Iterable[Path | None] = ()
) -> None:
    """`written` names the files that will go into `out`. None of them may be an input."""
    if out is None:
        return
    if file := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise InputError(f"--out takes a folder, but {file} is a file. Give another name.")
    replaced = [out / name for name in written if (out / name).exists()]
    for path in inputs:
        if path and path.exists() and any(path.samefile(other) for other in replaced):
            raise InputError(f"The report would overwrite {path}. Give --out another folder.")
