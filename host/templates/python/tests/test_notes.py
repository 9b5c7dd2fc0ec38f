"""Tests against `txhost dev`, which builds the app and gives it an empty database."""

import json
import os
import re
import signal
import subprocess
import threading
import unittest
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent


class NotesTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        program = os.environ.get("TXHOST", "txhost")
        command = [program, "dev", "--temporary", "--listen", "127.0.0.1:0"]
        host = subprocess.Popen(command, cwd=PROJECT, stdout=subprocess.PIPE, encoding="utf-8")
        cls.addClassCleanup(host.wait)
        cls.addClassCleanup(host.send_signal, signal.SIGINT)
        for line in host.stdout:
            if found := re.search(r"listening on http://(\S+)", line):
                cls.address = found[1]
                break
        else:
            raise RuntimeError("txhost dev ended before it listened")
        # A full pipe would stall the host.
        threading.Thread(target=drain, args=[host.stdout], daemon=True).start()

    def send(self, method, path, body=None):
        with closing(HTTPConnection(self.address, timeout=60)) as connection:
            content = None if body is None else json.dumps(body)
            connection.request(method, path, content, {"content-type": "application/json"})
            response = connection.getresponse()
            return response.status, json.load(response)

    def test_a_note_is_committed(self):
        status, note = self.send("POST", "/notes", {"text": "hello"})
        self.assertEqual((status, note["text"]), (201, "hello"))
        self.assertIn(note, self.send("GET", "/notes")[1])

    def test_a_blank_note_is_rolled_back(self):
        before = self.send("GET", "/notes")
        self.assertEqual(self.send("POST", "/notes", {"text": " "})[0], 422)
        self.assertEqual(self.send("GET", "/notes"), before)


def drain(pipe):
    with pipe:
        pipe.read()
