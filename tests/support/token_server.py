"""An OIDC token server on loopback, whose signed tokens Apache Kafka verifies."""

import base64
import json
import threading
import time
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from tests.support.kafka_node import LOOPBACK

CLIENT, SECRET, AUDIENCE, ISSUER = "lmpcast", "s3cret:+/never-shown", "kafka", "the-tests"


def _encoded(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class TokenServer(ThreadingHTTPServer):
    def __init__(self, context=None):
        super().__init__((LOOPBACK, 0), _Handler)
        if context:
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.address = f"{'https' if context else 'http'}://{LOOPBACK}:{self.server_port}"
        self.url = f"{self.address}/token"
        self._key = rsa.generate_private_key(65537, 2048)
        self.lifetime, self.is_down, self.issued, self.forms = 3600, False, [], []

    def token(self, audience=AUDIENCE, lifetime=None):
        now = int(time.time())
        claims = {"sub": CLIENT, "aud": audience, "iss": ISSUER, "jti": uuid.uuid4().hex}
        claims |= {"iat": now, "exp": now + (lifetime or self.lifetime) + 1}
        parts = ({"alg": "RS256", "kid": "1"}, claims)
        text = ".".join(_encoded(json.dumps(part).encode()) for part in parts)
        signature = self._key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256())
        self.issued.append(f"{text}.{_encoded(signature)}")
        return self.issued[-1]

    def keys(self):
        modulus = self._key.public_key().public_numbers().n.to_bytes(256)
        return {"keys": [{"kty": "RSA", "kid": "1", "e": "AQAB", "n": _encoded(modulus)}]}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(200, self.server.keys())

    def do_POST(self):
        server = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client, secret = map(unquote_plus, login.split(":"))
        server.forms.append(form)
        if server.is_down:
            self._answer(503, {})
        elif (client, secret, form["grant_type"]) == (CLIENT, SECRET, "client_credentials"):
            self._answer(200, {"access_token": server.token(), "expires_in": server.lifetime})
        else:  # as a careless server might
            self._answer(401, {"error": "invalid_client", "error_description": f"not {secret}"})

    def _answer(self, status, body):
        self.send_response(status)
        self.send_header("Content-Length", str(len(data := json.dumps(body).encode())))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


@contextmanager
def token_server(context=None):
    with TokenServer(context) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()
