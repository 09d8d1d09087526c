"""A worker and a caller, on Python's standard library alone.

    export ALKNET_URL='tls://alk_TOKEN@head.example:7420?pin=PIN'
    python3 alknet.py serve
    python3 alknet.py /py/text/shout '{"text": "hi"}'

`alknet-head invite py --role worker` prints such a URL; a caller needs one that allows /py/*.
"""
import base64, hashlib, json, os, socket, ssl, struct, sys, urllib.parse
from typing import Any, Iterator

def element(der: bytes) -> tuple[bytes, bytes]:
    """Splits DER into the content of its first element, and the rest."""
    start, size = 2, der[1]
    if size > 127:
        start += size - 128
        size = int.from_bytes(der[2:start], "big")
    return der[start : start + size], der[start + size :]

def pin_of(certificate: bytes) -> str:
    """Finds the key by its place, since an impostor could copy the head's into any other field."""
    fields = element(element(certificate)[0])[0]
    if fields[0] != 0xA0:
        return "not a version 3 certificate"
    for _ in ("version", "serial", "algorithm", "issuer", "validity", "subject"):
        fields = element(fields)[1]
    key = element(fields)[0]
    if key[:-32] != bytes.fromhex("300506032b6570032100"):
        return "not an Ed25519 key"
    digest = hashlib.sha256(b"\0\0\0\x0bssh-ed25519\0\0\0\x20" + key[-32:]).digest()
    return base64.urlsafe_b64encode(digest).decode().rstrip("=")

def connect(url: urllib.parse.SplitResult) -> socket.socket:
    address = (url.hostname, url.port or 7420)
    if url.scheme == "tcp" and url.hostname in ("127.0.0.1", "::1", "localhost"):
        return socket.create_connection(address)
    if url.scheme != "tls":
        sys.exit("this example takes tls://, or the unencrypted tcp:// on the head's own machine")
    pin = dict(urllib.parse.parse_qsl(url.query, keep_blank_values=True)).get("pin")
    context = ssl.create_default_context()
    context.set_alpn_protocols(["alknet/call"])
    if pin is not None:  # the pin stands in for a CA; TLS still proves that the head holds the key
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.set_alpn_protocols(["alknet/call", "alknet/pinned"])
    secure = context.wrap_socket(socket.create_connection(address), server_hostname=url.hostname)
    if pin is not None and pin_of(secure.getpeercert(binary_form=True)) != pin:
        sys.exit("UNTRUSTED_HEAD: the head's key does not match the URL's pin, so the token was not sent")
    return secure

url = urllib.parse.urlsplit(os.environ.get("ALKNET_URL", ""))
if not url.username or not (sys.argv[1:] == ["serve"] or len(sys.argv) == 3):
    sys.exit(__doc__)
try:
    head = connect(url).makefile("rwb")
except OSError as error:
    sys.exit(f"cannot connect to {url.hostname}: {error}")

def send(kind: str, id: str, payload: Any) -> None:
    body = json.dumps({"type": kind, "id": id, "payload": payload}).encode()
    head.write(struct.pack(">I", len(body)) + body)
    head.flush()

def frames() -> Iterator[dict[str, Any]]:
    while len(prefix := head.read(4)) == 4:
        frame = json.loads(head.read(struct.unpack(">I", prefix)[0]))
        if frame["type"] == "call.error":
            sys.exit("{code}: {message}".format_map(frame["payload"]))
        yield frame
    sys.exit("the head closed the connection")

def request(path: str, input: Any) -> None:
    send("call.requested", "1", {"operationId": path, "input": input, "mode": "call"})

def call(path: str, input: Any) -> Any:
    request(path, input)
    return next(frame["payload"]["output"] for frame in frames() if frame["type"] == "call.responded")

def serve() -> None:
    schema = {"type": "object", "properties": {"text": {"type": "string"}}, "required": ["text"]}
    shout = {"name": "/text/shout", "op_type": "query", "input_schema": schema}
    request("/head/services/register", {"node": "py", "operations": [shout]})
    for frame in frames():  # a request may come before the registration's answer
        if frame["type"] == "call.responded":
            print(json.dumps(frame["payload"]["output"]), flush=True)
        elif frame["type"] == "call.requested":  # the head has checked the input
            send("call.responded", frame["id"], {"output": {"text": frame["payload"]["input"]["text"].upper()}})

send("auth", "", url.username)
if sys.argv[1:] == ["serve"]:
    serve()
else:
    print(json.dumps(call(sys.argv[1], json.loads(sys.argv[2]))))
