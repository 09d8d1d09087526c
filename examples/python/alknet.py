"""A worker and a caller, on Python's standard library alone.

    ALKNET_URL=tcp://alk_TOKEN@127.0.0.1:7420 python3 alknet.py serve
    ALKNET_URL=tcp://alk_TOKEN@127.0.0.1:7420 python3 alknet.py /py/text/shout '{"text": "hi"}'

The token is in the URL that `alknet-head invite py --role worker` prints; a caller needs one that allows /py/*.
"""
import json, os, socket, struct, sys, urllib.parse
from typing import Any, Iterator

url = urllib.parse.urlsplit(os.environ.get("ALKNET_URL", ""))
if not url.username or not (sys.argv[1:] == ["serve"] or len(sys.argv) == 3):
    sys.exit(__doc__)
if url.scheme != "tcp" or url.hostname not in ("127.0.0.1", "::1", "localhost"):
    sys.exit("this example does not encrypt: use tcp://TOKEN@127.0.0.1:PORT, on the head's machine")
head = socket.create_connection((url.hostname, url.port or 7420)).makefile("rwb")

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
