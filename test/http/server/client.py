"""client.py URL CA_FILE. Talks to the server of clients.test.js on one connection, and prints what it saw as JSON."""

import gzip
import http.client
import json
import ssl
import sys
from urllib.parse import urlsplit

url = urlsplit(sys.argv[1])
if url.scheme == "https":
    connection = http.client.HTTPSConnection(url.netloc, context=ssl.create_default_context(cafile=sys.argv[2]))
else:
    connection = http.client.HTTPConnection(url.netloc)


def ask(method, path, body=None, headers={}):
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    return response.status, response.read()


def text(*request):
    status, body = ask(*request)
    return f"{status} {body.decode()}"


port = text("GET", "/port")
seen = {
    "plain": text("GET", "/text"),
    "gzip": gzip.decompress(ask("GET", "/text", None, {"Accept-Encoding": "gzip"})[1]).decode(),
    "head": text("HEAD", "/text"),
    # http.client sends a str as Latin-1.
    "latin1": text("POST", "/echo", "Grüße", {"Content-Type": "text/plain; charset=iso-8859-1"}),
    "chunked": text("POST", "/echo", iter([b"one ", b"two"])),
    "gzipped": text("POST", "/echo", gzip.compress(b"packed"), {"Content-Encoding": "gzip"}),
    "large": ask("POST", "/echo", b"x" * 5_000_000)[0],
    "missing": text("GET", "/missing"),
    "reused": text("GET", "/port") == port,
}
try:
    ask("GET", "/broken")
except http.client.IncompleteRead as error:
    seen["broken"] = error.partial.decode()
connection.close()

connection.request("GET", "/endless")
seen["endless"] = connection.getresponse().readline().decode()
print(json.dumps(seen))
