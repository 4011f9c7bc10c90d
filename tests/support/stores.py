"""Comparing stores, and making one of format 1."""

import json
from pathlib import Path

from hypnobeat.store.publish import publish
from hypnobeat.store.rows import encode


def store_files(workspace):
    """Every file of the store with its bytes, but for the lock."""
    root = Path(workspace.store_url)
    files = (path for path in root.rglob("*") if path.is_file() and path.name != ".lock")
    return {str(path.relative_to(root)): path.read_bytes() for path in files}


def write_times(folder):
    return {
        path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"
    }


def as_format_1(cohort):
    """Rewrite a cohort as format 1 defines it: a file for each chunk of each series, and a manifest of rows."""
    for name in cohort.table_names():
        table = cohort.table(name)
        if table.format_version == 1 or not table.rows:
            continue
        files, rows = {}, []
        for index, record in enumerate(table.handles(table.rows)):
            present = [name for name, array in record.arrays.items() if array.name in record.row.checksums]
            encoded = encode("", "", record.read(present), list(table.variables.values()))
            for series, chunks in encoded.chunks.items():
                files |= {f"{series}/c.{index}.{number}": chunk for number, chunk in enumerate(chunks)}
            fields = ("record", "made_from", "content", "scalars", "lengths", "complete", "stamp")
            rows.append({field: getattr(record.row, field) for field in fields} | {"checksums": encoded.row.checksums})
        manifest = {key: json.loads(table.manifest())[key] for key in ("provenance", "variables", "failures", "absent")}
        text = json.dumps(manifest | {"format_version": 1, "rows": rows}).encode()
        table.folder.remove_all()
        table.folder.write(files | {".manifest.json": text, ".manifest.spare.json": text})
        publish(cohort.table(name))


def files_of(folder):
    """Like `store_files`, on any file system."""
    paths = [path for path in folder.fs.find(folder.path) if not path.endswith("/.lock")]
    keys = [path.removeprefix(f"{folder.path}/") for path in paths]
    return dict(zip(keys, folder.read(keys), strict=True))
