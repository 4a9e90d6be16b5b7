"""The key that the collector and its sensors share, and the tags that it puts on frames."""

import hashlib
import hmac
from pathlib import Path

from ..errors import InputError

TAG_BYTES = 8


class NetworkKey:
    """Tags are HMAC-SHA-256, cut to 64 bits. A `context` enters the tag without being sent."""

    def __init__(self, secret: bytes) -> None:
        self._key = hmac.digest(secret, b"mimoblind air control 1", "sha256")
        self.fingerprint = hashlib.sha256(self._key).hexdigest()[:16]  # names the network, and gives nothing away

    @classmethod
    def load(cls, folder: str | Path | None, role: str) -> "NetworkKey":
        """Agree on the key by X25519, from a role's own secret key and the other's public one."""
        if not folder:
            raise InputError(
                "air control needs keys, so that only your collector can key the transmitters. "
                f"Run `mimoblind keys DIR`, and give DIR/{role} as the keys."
            )
        from nacl.bindings import crypto_scalarmult
        from nacl.exceptions import CryptoError
        from zmq.utils import z85

        from ..network.keys import load_keys

        keys = load_keys(folder, role)
        other = keys.peers["collector" if role == "sensor" else "sensor"]
        try:
            return cls(crypto_scalarmult(z85.decode(keys.secret), z85.decode(other)))
        except CryptoError:
            raise InputError(f"{folder} holds an unusable public key. Make new keys with `mimoblind keys`.") from None

    def seal(self, context: bytes, body: bytes) -> bytes:
        return body + hmac.digest(self._key, context + body, "sha256")[:TAG_BYTES]

    def open(self, context: bytes, sealed: bytes) -> bytes | None:
        """Return the body, or None if the tag is wrong."""
        body = sealed[:-TAG_BYTES]
        return body if hmac.compare_digest(self.seal(context, body), sealed) else None
