"""Writing a simulation into a folder, in place of an earlier one and of nothing else."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from hypnobeat.atomic import write_whole
from hypnobeat.errors import InputError

# A line for each file that a simulation wrote: its SHA-256 and its path.
_WRITTEN = ".simulated.sha256"


def replace_simulation(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """A file that already has its content is left untouched, so that its night is not read again."""
    earlier = _earlier_files(folder)
    folder.mkdir(parents=True, exist_ok=True)
    written = {}
    for name, content in files:
        written[name] = hashlib.sha256(content).hexdigest()
        if earlier.get(name) != written[name]:
            # The file is noted before it is written, so that the next run knows it even if this one is killed.
            with (folder / _WRITTEN).open("a", encoding="utf-8") as note:
                note.write(f"\n{written[name]}  {name}\n")
            write_whole(folder / name, content)
    for name in earlier.keys() - written.keys():
        (folder / name).unlink()
        for parent in Path(name).parents[:-1]:
            if not any((folder / parent).iterdir()):
                (folder / parent).rmdir()
    write_whole(folder / _WRITTEN, "".join(f"{digest}  {name}\n" for name, digest in written.items()).encode())


def _earlier_files(folder: Path) -> dict[str, str]:
    """The digest of each file in the folder, all of which a simulation must have written as they are."""
    note = folder / _WRITTEN
    lines = set(note.read_text(encoding="utf-8", errors="replace").splitlines()) if note.exists() else set()
    names = {line.partition("  ")[2] for line in lines}
    earlier = {}
    for above, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(above, name) for name in (*files, *folders) if not name.startswith(".")):
            if path.is_dir() and not path.is_symlink():
                continue
            name = path.relative_to(folder).as_posix()
            if name not in names or not path.is_file():
                raise InputError(folder, f"the folder holds other files, such as {name}", "Simulate into a new folder")
            with path.open("rb") as file:
                earlier[name] = hashlib.file_digest(file, "sha256").hexdigest()
            if f"{earlier[name]}  {name}" not in lines:
                raise InputError(path, "it was changed after its simulation", "Move it, or simulate into a new folder")
    return earlier
