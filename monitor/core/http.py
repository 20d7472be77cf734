"""What the clients of a Schema Registry and of a token endpoint share."""

import urllib.request


class NoRedirects(urllib.request.HTTPRedirectHandler):
    """Makes a redirect an `HTTPError`, as following it would send the credentials to another host."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None
