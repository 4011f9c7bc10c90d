"""Who can use the ports of a Dask cluster that a test has started."""

import socket
import ssl
from contextlib import suppress

import psutil
from distributed import Security


def listening_addresses(processes):
    connections = (connection for process in processes for connection in process.net_connections("inet"))
    return {tuple(connection.laddr) for connection in connections if connection.status == psutil.CONN_LISTEN}


def assert_only_the_key_opens(addresses, security):
    """Each address greets the holder of `security`, so it is no web server, and says nothing to anybody else."""
    with_key = security.get_connection_args("client")["ssl_context"]
    with_another_key = Security.temporary().get_connection_args("client")["ssl_context"]
    without_key = ssl.create_default_context()
    for stranger in (with_another_key, without_key):
        # The strangers trust any server, so a refusal is the cluster's.
        stranger.check_hostname, stranger.verify_mode = False, ssl.CERT_NONE
    for address in addresses:
        assert _plain_answer(address) == b""
        assert _greeting(address, without_key) == b""
        assert _greeting(address, with_another_key) == b""
        assert _greeting(address, with_key) != b""


def _plain_answer(address):
    with socket.create_connection(address, timeout=60) as connection, suppress(ConnectionResetError):
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        return connection.recv(64)
    return b""


def _greeting(address, context):
    """Dask speaks first to a client that it has let in."""
    with (
        socket.create_connection(address, timeout=60) as connection,
        suppress(ssl.SSLError, ConnectionError),
        context.wrap_socket(connection) as secured,
    ):
        return secured.recv(64)
    return b""
