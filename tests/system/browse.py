"""usage: browse.py squid|nginx FIRST COUNT. Serves scattered pages, and visits them by proxy."""

import http.client
import sys
from contextlib import closing
from urllib.parse import urlsplit

from support.origin import Origin, body_of, target_of
from support.pages import scattered_page, visit

ORIGIN_PORT = 8000
PROXY_PORTS = {"squid": 3128, "nginx": 8080}


def main(proxy, first, count):
    connection = http.client.HTTPConnection("127.0.0.1", PROXY_PORTS[proxy])
    port = ORIGIN_PORT if proxy == "squid" else connection.port
    pages = [scattered_page(number, f":{port}") for number in range(first, first + count)]
    with Origin(ORIGIN_PORT), closing(connection):
        for url, headers in visit(pages):
            connection.request("GET", url if proxy == "squid" else target_of(url),
                               headers={"Host": urlsplit(url).netloc, **headers})
            assert connection.getresponse().read() == body_of(url), url


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
