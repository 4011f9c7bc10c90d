"""A loopback server that answers as PhysioNet and the NSRR are documented to, and fails on request."""

import hashlib
import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from hypnobeat.downloads import web

TOKEN = "4711-s3cretT0kenOfTheTests"
LOGIN_PAGE = b"<!DOCTYPE html>\n<html><body>Please sign in</body></html>"


class Host(ThreadingHTTPServer):
    """Serves `files`, by path, as whichever project or dataset is asked for."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files = {}
        self.faults = {}
        """By the end of a path: what goes wrong in its next requests, one fault for each."""
        self.requests = []
        """The path and the Range header of each request for a file."""
        self.serves_ranges = self.is_approved = self.has_checksums = True
        self.edit_listing = lambda listing: listing
        self.before_sending = lambda path: None

    def offer(self, folder):
        paths = (path for path in folder.rglob("[!.]*") if path.is_file())
        self.files |= {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}

    def downloaded(self, ending=""):
        """The names asked for since the last call."""
        names, self.requests = [path.rpartition("/")[2] for path, _ in self.requests], []
        return sorted(name for name in names if name.endswith(ending))

    def checksums(self):
        return "".join(f"{hashlib.sha256(content).hexdigest()} {path}\n" for path, content in self.files.items())

    def level(self, folder):
        """One level of the NSRR's listing, folders first."""
        below = {path.removeprefix(f"{folder}/").split("/")[0] for path in self.files if path.startswith(f"{folder}/")}
        items = []
        for name in sorted(below):
            content = self.files.get(f"{folder}/{name}")
            md5 = hashlib.md5(content).hexdigest() if content is not None and self.has_checksums else None
            items.append(
                {"full_path": f"{folder}/{name}", "folder": f"{folder}/", "file_name": name, "archived": False}
                | {"is_file": content is not None, "file_size": len(content or b""), "file_checksum_md5": md5}
            )
        return sorted(items, key=lambda item: item["is_file"])


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        host, url = self.server, urlsplit(self.path)
        parts, query = unquote(url.path).split("/")[1:], parse_qs(url.query)
        self.fault = next((own.pop(0) for end, own in host.faults.items() if own and url.path.endswith(end)), None)
        match parts:
            case ["files", _, _, "SHA256SUMS.txt"]:
                self.answer(200, host.edit_listing(host.checksums()).encode())
            case ["files", _, _, *path]:
                self.send_file("/".join(path))
            case ["api", "v1", "account", "profile.json"]:
                self.answer(200, json.dumps({"authenticated": query.get("auth_token") == [TOKEN]}).encode())
            case ["api", "v1", "datasets", _, "files.json"]:
                self.answer(200, json.dumps(host.edit_listing(host.level(query["path"][0]))).encode())
            case ["datasets", _, "files", "a", token, "m", _, *path] if token == TOKEN and host.is_approved:
                self.send_file("/".join(path))
            case ["datasets", *_]:
                self.answer(302, b"", {"Location": f"/page?from={url.path}"})
            case _:
                self.answer(200, LOGIN_PAGE, {"Content-Type": "text/html"})

    def send_file(self, path):
        host, wanted = self.server, self.headers.get("Range")
        host.requests.append((path, wanted))
        host.before_sending(path)
        content = host.files[path]
        if not (wanted and host.serves_ranges):
            self.answer(200, content)
        elif (start := int(wanted.removeprefix("bytes=").rstrip("-"))) >= len(content):
            self.answer(416, b"")
        else:
            self.answer(206, content[start:], {"Content-Range": f"bytes {start}-{len(content) - 1}/{len(content)}"})

    def answer(self, status, body, headers=None):
        headers = dict(headers or {})
        match self.fault:
            case "hang up":
                return
            case "echo":
                self.wfile.write(f"HTTP/1.1 nonsense {self.path}\r\n\r\n".encode())
                return
            case "login":
                status, body = 200, LOGIN_PAGE
            case "redirect":
                status, body, headers = 302, b"", {"Location": f"/page?from={self.path}"}
            case "corrupt":
                body = body[:-1] + bytes([body[-1] ^ 1])
            case "overlong":
                body += bytes(100_000)
            case int():
                status, body, headers = self.fault, b"", {"Retry-After": "7"} if self.fault == 429 else {}
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if self.fault == "cut" else body)


@contextmanager
def serving(monkeypatch):
    """A host that takes the place of both real ones, and no waiting between attempts."""
    with Host() as host:
        address = f"http://127.0.0.1:{host.server_port}"
        monkeypatch.setenv("HYPNOBEAT_PHYSIONET_URL", f"{address}/files")
        monkeypatch.setenv("HYPNOBEAT_NSRR_URL", address)
        monkeypatch.setenv("NSRR_TOKEN", TOKEN)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(web, "FIRST_WAIT_S", 0.0)
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield host
        finally:
            host.shutdown()
