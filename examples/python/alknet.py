"""A worker and a caller, on Python's standard library alone.

    ALKNET_URL=tcp://alk_TOKEN@127.0.0.1:7420 python3 alknet.py serve
    ALKNET_URL=tcp://alk_TOKEN@127.0.0.1:7420 python3 alknet.py /py/text/shout '{"text": "hi"}'
"""
import json, os, socket, struct, sys, urllib.parse

url = urllib.parse.urlsplit(os.environ["ALKNET_URL"])
if url.scheme != "tcp" or url.hostname not in ("127.0.0.1", "::1", "localhost"):
    sys.exit("this example does not encrypt: use tcp://TOKEN@127.0.0.1:PORT, on the head's machine")
head = socket.create_connection((url.hostname, url.port or 7420)).makefile("rwb")

def send(kind, id, payload):
    body = json.dumps({"type": kind, "id": id, "payload": payload}).encode()
    head.write(struct.pack(">I", len(body)) + body)
    head.flush()

def frames():
    while len(prefix := head.read(4)) == 4:
        frame = json.loads(head.read(struct.unpack(">I", prefix)[0]))
        if frame["type"] == "call.error":
            sys.exit("{code}: {message}".format_map(frame["payload"]))
        yield frame
    sys.exit("the head closed the connection")

def call(path, input):
    send("call.requested", "1", {"operationId": path, "input": input, "mode": "call"})
    return next(frame["payload"]["output"] for frame in frames() if frame["type"] == "call.responded")

def serve():
    schema = {"type": "object", "properties": {"text": {"type": "string"}}, "required": ["text"]}
    shout = {"name": "/text/shout", "op_type": "query", "input_schema": schema}
    print(json.dumps(call("/head/services/register", {"node": "py", "operations": [shout]})), flush=True)
    for frame in frames():
        if frame["type"] == "call.requested":  # the head has checked the input
            send("call.responded", frame["id"], {"output": {"text": frame["payload"]["input"]["text"].upper()}})

send("auth", "", url.username)
if sys.argv[1:] == ["serve"]:
    serve()
elif len(sys.argv) == 3:
    print(json.dumps(call(sys.argv[1], json.loads(sys.argv[2]))))
else:
    sys.exit(__doc__)
