"""Finding wearables' exports among a user's files and zips, and telling which files are of one account."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hypnobeat.errors import InputError
from hypnobeat.night import LONGEST_RECORDING_S
from hypnobeat.readers.cohorts.pairing import is_named_by_the_user, role_by_name
from hypnobeat.readers.devices import catalog
from hypnobeat.readers.devices.catalog import Reader, Wearable
from hypnobeat.readers.formats.archives import Member, is_zip, on_disk, zip_members
from hypnobeat.readers.formats.heart_tables import holds_many_nights, is_headed_as_rates
from hypnobeat.readers.roles import Role
from hypnobeat.schema import DAY_S

_DATE = re.compile(r"[ _-]*\d{4}-\d\d-\d\d")


@dataclass
class WornExport:
    name: str
    wearable: Wearable
    root: Path
    """The folder or zip that holds it."""
    files: list[tuple[Member, Reader]] = field(default_factory=list)

    @property
    def is_known_to_be_empty(self) -> bool:
        return all(reader is catalog.holds_nothing for _, reader in self.files)

    @property
    def path(self) -> Path:
        """The path by which messages name it."""
        on_disk = {member.file for member, _ in self.files}
        return on_disk.pop() if len(on_disk) == 1 else self.root


@dataclass
class Found:
    exports: list[WornExport] = field(default_factory=list)
    recordings: set[Path] = field(default_factory=set)
    """Wearables' files that are one recording each, and are paired and read as any other."""
    taken: dict[Path, str] = field(default_factory=dict)
    """The files of the exports, needed or not, each with the device's name."""
    unread: dict[Path, InputError] = field(default_factory=dict)


@contextmanager
def worn_exports(top: Path, paths: Sequence[Path], splits_tables: bool = False) -> Iterator[Found]:
    """`paths` are the files in the folder `top`, or just `top` if that is a file.

    A table of heart rates is an export if it is too long for one recording, or if `splits_tables`.
    """
    if top.is_dir():
        folder, top_name = top, top.resolve().name
    else:
        folder, top_name = top.parent, top.stem

    def name_after(root: Path, wearable: Wearable) -> str:
        return _name_of(root.relative_to(folder).parts or [top_name], wearable)

    with ExitStack() as stack:
        found = Found()
        members = []
        for path in paths:
            try:
                members += zip_members(on_disk(path), stack, _is_inner_zip) if is_zip(path) else [on_disk(path)]
            except InputError as error:
                found.unread[path] = error
        exports, device_folders = _group_into_exports(folder, members, name_after)
        _add_exports(found, exports, device_folders, splits_tables)
        found.taken |= _unneeded(found, paths, device_folders)
        for path in paths:
            if path not in found.taken and path not in found.recordings and _is_long_table(path, splits_tables):
                name = role_by_name(path)[1] or name_after(path.parent, catalog.ANY_TABLE)
                files: list[tuple[Member, Reader]] = [(on_disk(path), catalog.read_any_table)]
                found.exports.append(WornExport(name, catalog.ANY_TABLE, path.parent, files))
                found.taken[path] = catalog.ANY_TABLE.name
        yield found


def _group_into_exports(
    folder: Path, members: Sequence[Member], name_after: Callable[[Path, Wearable], str]
) -> tuple[list[WornExport], dict[Path, str]]:
    """The wearables' files by device, folder and name; and the folders that devices made, with each device's name."""
    exports: dict[tuple[str, Path, str], WornExport] = {}
    device_folders: dict[Path, str] = {}
    for member in members:
        if not (known := catalog.recognise_wearable(member)):
            continue
        wearable, reader = known
        root, device_folder = _root(folder, member.path, wearable)
        if device_folder:
            device_folders[device_folder] = wearable.name
        users_name = _users_name(member.path, wearable)
        key = (wearable.name, root, users_name)
        if key not in exports:
            exports[key] = WornExport(users_name or name_after(root, wearable), wearable, root)
        exports[key].files.append((member, reader))
    return list(exports.values()), device_folders


def _add_exports(found: Found, exports: list[WornExport], device_folders: dict[Path, str], splits_tables: bool) -> None:
    """Enter each as an export to be cut into nights, as one recording, or as files that are not needed."""
    with_data = {(export.wearable.name, export.root) for export in exports if not export.is_known_to_be_empty}
    for export in exports:
        first, _ = export.files[0]
        its_files = {member.file: export.wearable.name for member, _ in export.files}
        is_lone_file = len(export.files) == 1 and first.path == first.file
        if export.is_known_to_be_empty and (export.wearable.name, export.root) in with_data:
            # A file of steps or stress is refused only if it is all that the user gave of its export.
            found.taken |= its_files
        elif export.wearable.is_one_recording and any(parent in device_folders for parent in first.path.parents):
            # The workouts inside the export of a whole account are no nights.
            continue
        elif is_lone_file and _is_one_recording(export, splits_tables):
            found.recordings.add(first.file)
        else:
            found.exports.append(export)
            found.taken |= its_files


def _is_inner_zip(path: Path) -> bool:
    return any(_matches(wearable.folders, path) for wearable in catalog.wearables())


def _matches(pattern: str, path: Path) -> bool:
    return any(re.fullmatch(pattern, name) for name in (path.name, f"{path.parent.name}/{path.name}"))


def _root(folder: Path, path: Path, wearable: Wearable) -> tuple[Path, Path | None]:
    """The nearest folder above that the user named, and the outermost of the device's own within it."""
    root, device_folder = path.parent, None
    while root != folder and _matches(wearable.folders, root):
        root, device_folder = root.parent, root
    return root, device_folder


def _users_name(path: Path, wearable: Wearable) -> str:
    """The name that the user gave a file, or none if the device did. JSON files of single days lose their date."""
    if wearable.is_one_recording:
        return role_by_name(path)[1] or path.stem
    if _matches(f"(?i:{wearable.names})", path):
        return ""
    name = role_by_name(path)[1] or path.stem
    if path.suffix.lower() == ".json":
        return _DATE.sub("", name) or name
    return name


def _name_of(folders: Sequence[str], wearable: Wearable) -> str:
    names = []
    for folder in folders:
        name = re.sub(r"(?i)\.zip$", "", folder)
        download = re.fullmatch(wearable.download, name) if wearable.download else None
        names.append(download[1] if download else name)
    return "_".join(dict.fromkeys(names))


def _is_one_recording(export: WornExport, splits_tables: bool) -> bool:
    """Whether a lone file stays whole. One that looks like a plain table of heart rates is treated as such."""
    member, _ = export.files[0]
    path = member.path
    if export.wearable.is_one_recording:
        return True
    is_plain = is_headed_as_rates(path) or (is_named_by_the_user(path) and _has_plain_times(path))
    return is_plain and not splits_tables and not holds_many_nights(path, Role.HEART_RATE)


def _has_plain_times(path: Path) -> bool:
    return holds_many_nights(path, Role.HEART_RATE, longest_s=0)


def _unneeded(found: Found, paths: Sequence[Path], device_folders: dict[Path, str]) -> dict[Path, str]:
    """The other files of the exports. Many are named or headed as if they held a heart rate or an ECG."""
    beside = defaultdict(list)
    for export in found.exports:
        beside[export.root].append(export.wearable)
    unneeded = {}
    for path in paths:
        if path in found.taken or path in found.recordings or is_named_by_the_user(path):
            continue
        owners = [device_folders[folder] for folder in (path, *path.parents) if folder in device_folders]
        owners += [one.name for one in beside[path.parent] if _matches(one.siblings, path)]
        owners += [
            one.name
            for one in beside[path.parent.parent]
            if _matches(one.siblings, path) and _matches(one.folders, path.parent)
        ]
        if owners:
            unneeded[path] = owners[0]
    return unneeded


def _is_long_table(path: Path, splits_tables: bool) -> bool:
    role = role_by_name(path)[0]
    if role not in (Role.HEART_RATE, Role.TABLE) or catalog.recognise(path):
        return False
    assert role
    return holds_many_nights(path, role, DAY_S if splits_tables else LONGEST_RECORDING_S)
