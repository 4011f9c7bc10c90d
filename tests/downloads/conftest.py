import pytest

from hypnobeat.simulator.cohort import write_folder
from support.hosts import serving


@pytest.fixture(autouse=True)
def host(monkeypatch):
    """Used by every test here, so that none can reach a real host."""
    with serving(monkeypatch) as own:
        yield own


@pytest.fixture(scope="session")
def shhs_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shhs")
    write_folder(folder, nights=7, hours=0.1, format="shhs1")
    # As in the real cohort, few nights have R points.
    for path in sorted(folder.rglob("*-rpoint.csv"))[:-1]:
        path.unlink()
    return folder


@pytest.fixture
def shhs(host, shhs_files):
    """shhs1-900001 to 900007, of which the last has R points."""
    host.offer(shhs_files)
    return host
