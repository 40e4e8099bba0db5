"""Drives Firefox through its own Marionette port on localhost, which needs no driver program."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager

# The port is any that is free, and Firefox is to reach no other host.
PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}


class Firefox:
    def __init__(self, stream):
        self.stream = stream
        self.receive()
        self.send("NewSession")

    def receive(self):
        size = b"".join(iter(lambda: self.stream.read(1).strip(b":"), b""))
        return json.loads(self.stream.read(int(size)))

    def send(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        *_, error, result = self.receive()
        assert error is None, error
        return result.get("value")

    def open(self, path, width=1200):
        self.send("SetWindowRect", width=width, height=800)
        self.send("Navigate", url=path.as_uri())
        return self

    def evaluate(self, function, argument=None):
        """As Playwright's method of this name."""
        return self.send("ExecuteScript", script=f"return ({function})(arguments[0])", args=[argument])


@contextmanager
def running(program, profile):
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("\n".join(lines), "utf-8")
    line = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port, deadline = profile / "MarionetteActivePort", time.monotonic() + 300
            while not (port.exists() and (number := port.read_text("ascii").strip())):
                assert process.poll() is None, "Firefox stopped."
                assert time.monotonic() < deadline, "Firefox did not open its port."
                time.sleep(0.1)
            with (
                socket.create_connection(("127.0.0.1", int(number)), 300) as own,
                own.makefile("rwb") as stream,
            ):
                yield Firefox(stream)
        finally:
            process.terminate()
