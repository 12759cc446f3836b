"""A real OpenID provider on loopback. It also publishes keys that a test holds, and can be made to fail."""

import ssl
import threading
import time
import warnings

import flask
import httpx
import jwt
from cryptography.hazmat.primitives.asymmetric import rsa
from werkzeug.serving import make_server

from coordinator.sign_on.flow import SignOn
from coordinator.sign_on.settings import Settings

# Authlib sets filters of its own as it is imported.
with warnings.catch_warnings(record=True):
    warnings.simplefilter("ignore")
    import oidc_provider_mock

ROLES = {"administrator": ["it"], "analyst": ["research"], "viewer": ["board"]}
RSA_KEY = rsa.generate_private_key(65537, 2048)
BACK = "https://coordinator.example/"


def person(sub, *groups):
    return {"email": f"{sub}@example.org", "email_verified": True, "groups": list(groups)}


class Provider:
    def __init__(self, tls=None, **options):
        self.published, self.requests, self.is_down = [], [], False
        self.answering = threading.Event()
        self.answering.set()
        self.publish("first", RSA_KEY, "RS256")
        app = oidc_provider_mock.app(require_nonce=True, **options)
        app.before_request(self._before)
        app.after_request(self._after)
        self._server = make_server(
            "127.0.0.1", 0, app, threaded=True, ssl_context=tls and tuple(map(str, tls))
        )
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        trust = ssl.create_default_context(cafile=tls and tls[0])
        self.http = httpx.Client(base_url=self.url, trust_env=False, verify=trust)

    def close(self):
        self.answering.set()
        self.http.close()
        self._server.shutdown()
        self._server.server_close()

    def serve(self, service, secret="a secret", **settings):
        """Start a coordinator that uses this provider."""
        given = Settings(**{"issuer": self.url, "client_id": "fedinfer", "roles": ROLES} | settings)
        return service.start(sign_on=SignOn(given, secret, service.database))

    def publish(self, kid, key, algorithm, **fields):
        entry = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
        self.published.append(entry | {"kid": kid} | fields)

    def claims(self, sub="ana", **changes):
        """An analyst's. A change to None leaves the claim out."""
        usual = {"iss": self.url, "aud": "fedinfer", "sub": sub, "exp": int(time.time()) + 3600}
        return {k: v for k, v in (usual | person(sub, "research") | changes).items() if v is not None}

    def token(self, sub="ana", key=RSA_KEY, algorithm="RS256", kid="first", **changes):
        return jwt.encode(self.claims(sub, **changes), key, algorithm, {"kid": kid})

    def add(self, sub, *groups):
        self.http.put(f"/users/{sub}", json=person(sub, *groups)).raise_for_status()

    def authorize(self, service, sub):
        return self.authorize_at(service.http(), sub)

    def authorize_at(self, coordinator, sub):
        """Do a browser's part, and give the body that finishes the sign-on."""
        started = coordinator.post("/v1/sign-on/start", json={"redirect_uri": BACK}).raise_for_status().json()
        back = httpx.URL(self.http.post(started["url"], data={"sub": sub}).headers["location"]).params
        assert back["state"] == started["state"]
        return {"redirect_uri": BACK, "code": back["code"], "verifier": started["verifier"]}

    def sign_on(self, service, sub, **changes):
        return service.http().post("/v1/sign-on/finish", json=self.authorize(service, sub) | changes)

    def asked(self, path):
        return [values for asked, values in self.requests if asked == path]

    def _before(self):
        self.requests.append((flask.request.path, flask.request.values.to_dict()))
        self.answering.wait(120)
        return ("Down for maintenance", 503) if self.is_down else None

    def _after(self, response):
        if flask.request.path == "/jwks" and response.status_code == 200:
            return flask.jsonify(keys=response.json["keys"] + self.published)
        return response
