"""`python -m tests.servers install` fetches both servers, which the tests otherwise do when they first need them."""

import sys

from tests.servers import kafka, timescale
from tests.servers.cache import ServerUnavailableError

if sys.argv[1:] != ["install"]:
    sys.exit(__doc__)
try:
    print(f"Kafka is in {kafka.install()}")
    print(f"TimescaleDB is in {timescale.install()}")
except ServerUnavailableError as error:
    sys.exit(str(error))
