"""moto's S3 server on loopback, with a switch that makes it fail."""

import logging
import threading
from contextlib import contextmanager

import fsspec
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

BUCKET = "sleep"


class ObjectStorage:
    bucket = BUCKET

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        # S3 decides a conditional write in one step, which moto's threads do not.
        self._one_at_a_time = threading.Lock()
        self.refuses = lambda method, path: False
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        endpoint = f"http://127.0.0.1:{self.server.server_port}"
        self.environment = {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy-access-key",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "2",
        }

    def _answer(self, request, respond):
        if self.refuses(request["REQUEST_METHOD"], request["PATH_INFO"]):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("500 Internal Server Error", [("Content-Type", "application/xml")])
            return [b"<Error><Code>InternalError</Code><Message>We encountered an internal error.</Message></Error>"]
        with self._one_at_a_time:
            return self._moto(request, respond)

    @staticmethod
    def files(url):
        """As `store_files` gives them for a local store."""
        fs, root = fsspec.core.url_to_fs(url, use_listings_cache=False)
        contents = fs.cat([path for path in fs.find(root) if not path.endswith("/.lock")])
        return {path.removeprefix(f"{root}/"): content for path, content in contents.items()}


@contextmanager
def object_storage():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    storage = ObjectStorage()
    threading.Thread(target=storage.server.serve_forever, daemon=True).start()
    try:
        yield storage
    finally:
        storage.server.shutdown()
