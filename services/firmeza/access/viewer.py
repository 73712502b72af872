"""Roles, and the plants that one viewer may see."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from firmeza.errors import FirmezaError, InputError
from firmeza.store import plants as register
from firmeza.store.connection import Connection

OPERATOR, GENERATOR, SETTLEMENT, FEED, ANONYMOUS = "operator", "generator", "settlement", "feed", "anonymous"
#: The roles that see every plant.
STAFF = (OPERATOR, SETTLEMENT)
#: The roles that an account may have.
PEOPLE = (*STAFF, GENERATOR)
ANYONE = (*PEOPLE, FEED, ANONYMOUS)


class ForbiddenError(FirmezaError):
    """Something that the viewer's role or plants do not allow."""


@dataclass(frozen=True, slots=True)
class Viewer:
    """Who is asking. `plants` is None for all of them; `events` are the types that a feed may send."""

    name: str = ""
    role: str = ANONYMOUS
    plants: frozenset[str] | None = frozenset()
    events: frozenset[str] = frozenset()

    @property
    def codes(self) -> list[str] | None:
        """The plants as a parameter for `(%(codes)s::text[] IS NULL OR plant = ANY(%(codes)s))`."""
        return None if self.plants is None else sorted(self.plants)

    def sees(self, plant: str) -> bool:
        return self.plants is None or plant in self.plants

    def require(self, plant: str) -> None:
        """Refuse a plant that is not the viewer's, in the same words whether or not it exists."""
        if not self.sees(plant):
            raise ForbiddenError("that plant is not one of yours")


@dataclass(frozen=True, slots=True)
class Grant:
    """A role and, for a generator or a feed, its plants: those of an owner, and those listed."""

    role: str
    owner: str | None = None
    plants: Sequence[str] = ()

    @property
    def limited(self) -> bool:
        return self.owner is not None or bool(self.plants)

    def check(self, connection: Connection) -> None:
        """Refuse a grant that cannot be what was meant."""
        if self.role == GENERATOR and not self.limited:
            raise InputError("a generator needs its plants: give --owner or --plant")
        if self.role in STAFF and self.limited:
            raise InputError(f"the {self.role} role sees every plant, so it takes no --owner or --plant")
        known = register.load(connection)
        for code in self.plants:
            known.id_of(code)
        if self.owner is not None and all(plant.owner != self.owner for plant in known.plants.values()):
            raise InputError(f"no plant in the register has the owner {self.owner!r}")

    def viewer(self, connection: Connection, name: str, events: Sequence[str] = ()) -> Viewer:
        """The viewer that this grant makes today: a plant that changes hands changes viewers."""
        if self.role != GENERATOR and not self.limited:
            return Viewer(name, self.role, None, frozenset(events))
        codes = set(self.plants)
        if self.owner is not None:
            codes.update(code for code, plant in register.load(connection).plants.items() if plant.owner == self.owner)
        return Viewer(name, self.role, frozenset(codes), frozenset(events))


def checked_name(name: str) -> str:
    """The name of an account or token, in lower case. It has no colon, so it cannot pass for `token:NAME` in a log."""
    name = name.strip().lower()
    if not re.fullmatch(r"\w[\w.@+-]{0,99}", name):
        raise InputError("a name has 1 to 100 letters, digits or . _ @ + -, and starts with a letter or digit")
    return name
