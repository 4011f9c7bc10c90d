"""What Windows does, imitated."""

import errno
import os
from pathlib import Path


def hold_open(monkeypatch, path):
    """As Excel does with a table: the file can be read, but neither replaced nor moved."""

    def refusing(real):
        def move(source, target, **options):
            if path in (Path(source), Path(target)):
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            return real(source, target, **options)

        return move

    monkeypatch.setattr("hypnobeat.atomic._PAUSES_BEFORE_RETRIES_S", (0, 0))
    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
