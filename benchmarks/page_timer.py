"""Times pages of results. It runs as a program, so that it can time the code of an earlier release too.

It takes a store's folder. For each query on standard input, it prints the seconds of processor time that the page took.
"""

import sys
import time
from urllib.parse import urlencode

from werkzeug.test import create_environ

from modoai import Portal

if __name__ == "__main__":
    portal, environ = Portal(sys.argv[1]), create_environ()
    for query in sys.stdin:
        request = environ | {"QUERY_STRING": urlencode({"q": query.strip()})}
        started = time.process_time()
        page = b"".join(portal(request, lambda *response: None))
        print(time.process_time() - started, flush=True)
        assert page.count(b'class="title"') == 10
