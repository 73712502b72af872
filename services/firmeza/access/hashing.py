"""Hashes of passwords and of random secrets."""

import hashlib
import hmac
import secrets
import threading
import unicodedata

from firmeza.errors import InputError

MIN_PASSWORD, MAX_PASSWORD = 12, 1000
#: scrypt's N, r and p. They are stored with each hash, so they can be raised later.
COST = (2**15, 8, 3)
#: Each hash takes 32 MB, so a burst of sign-ins waits rather than piling up.
_hashing = threading.Semaphore(2)


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def digest(secret: str) -> bytes:
    """What is stored of a random secret. With 256 bits behind it, a fast hash is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def hash_password(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise InputError(f"a password has {MIN_PASSWORD} to {MAX_PASSWORD:,} characters")
    salt = secrets.token_bytes(16)
    return "$".join(["scrypt", *map(str, COST), salt.hex(), _scrypt(password, salt, *COST).hex()])


def verify_password(password: str, stored: str | None) -> bool:
    """With no stored hash it takes as long to say no, so that timing does not tell which names exist."""
    if stored is None:
        _scrypt(password, bytes(16), *COST)
        return False
    _, n, r, p, salt, expected = stored.split("$")
    return hmac.compare_digest(_scrypt(password, bytes.fromhex(salt), int(n), int(r), int(p)).hex(), expected)


def _scrypt(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    # Keyboards differ in how they compose an accented letter.
    text = unicodedata.normalize("NFKC", password[: MAX_PASSWORD + 1]).encode(errors="replace")
    with _hashing:
        return hashlib.scrypt(text, salt=salt, n=n, r=r, p=p, maxmem=256 * n * r, dklen=32)
