"""A client that speaks the protocol message by message, and can say what no driver would."""

import socket
import struct

from harness import PATIENCE

PROTOCOL_3 = 3 << 16
SSL_REQUEST, GSS_REQUEST, CANCEL_REQUEST = 80877103, 80877104, 80877102


def text(*words):
    return b"".join(word.encode() + b"\0" for word in words)


def message(kind, body=b""):
    return kind.encode() + struct.pack("!I", len(body) + 4) + body


def packet(code, body=b""):
    return struct.pack("!II", len(body) + 8, code) + body


def startup(version=PROTOCOL_3, **settings):
    settings = {"user": "admin", "database": "paraserv"} | settings
    return packet(version, b"".join(text(*pair) for pair in settings.items()) + b"\0")


def shorts(numbers):
    return struct.pack(f"!H{len(numbers)}H", len(numbers), *numbers)


def query(sql):
    return message("Q", text(sql))


def parse(sql, name="", types=()):
    return message("P", text(name, sql) + struct.pack(f"!H{len(types)}I", len(types), *types))


def bind(*values, portal="", statement="", formats=(), result_formats=()):
    fields = b"".join(
        struct.pack("!i", -1) if value is None else struct.pack("!i", len(value)) + value
        for value in values)
    return message("B", text(portal, statement) + shorts(formats) + struct.pack("!H", len(values))
                   + fields + shorts(result_formats))


def describe(kind, name=""):
    return message("D", kind.encode() + text(name))


def execute(portal="", limit=0):
    return message("E", text(portal) + struct.pack("!I", limit))


SYNC, FLUSH, COPY_DONE = message("S"), message("H"), message("c")


def decode_row(body):
    fields, at = [], 2
    for _ in range(struct.unpack_from("!H", body)[0]):
        [size] = struct.unpack_from("!i", body, at)
        fields.append(None if size < 0 else body[at + 4:at + 4 + size])
        at += 4 + max(size, 0)
    return fields


class Wire:
    def __init__(self, port, login=True):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
        self.stream = self.socket.makefile("rb")
        self.rows, self.settings, self.bodies = [], {}, {}
        if login:
            assert self.talk(startup()) == "R K Z:I"
            self.sid, self.key = struct.unpack("!II", self.bodies["K"])

    def send(self, *messages):
        self.socket.sendall(b"".join(messages))

    def _next(self):
        """The next message as a word of the story; None at the end of the stream."""
        try:
            header = self.stream.read(5)
        except ConnectionResetError:
            return None
        if not header:
            return None
        kind = chr(header[0])
        body = self.bodies[kind] = self.stream.read(struct.unpack("!I", header[1:])[0] - 4)
        if kind in "EN":
            fields = {field[:1]: field[1:].decode(errors="replace") for field in body.split(b"\0")}
            return f"{fields[b'S']}:{fields[b'C']}"
        if kind == "S":
            name, value, _ = body.decode().split("\0")
            self.settings[name] = value
            return self._next()
        if kind == "D":
            self.rows.append(decode_row(body))
        return f"Z:{body.decode()}" if kind == "Z" else kind

    def hear(self, until="Z"):
        """The server's messages, like "T D C Z:I", up to one that starts with `until`."""
        story, self.rows = [], []
        while not story or not story[-1].startswith((until, "closed")):
            story.append(self._next() or "closed")
        return " ".join(story)

    def talk(self, *messages, until="Z"):
        self.send(*messages)
        return self.hear(until)

    def close(self):
        self.stream.close()
        self.socket.close()
