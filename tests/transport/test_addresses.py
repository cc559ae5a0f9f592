"""The guards as pure functions. Nothing here opens a connection."""

import pytest

from pvcg.revenue.urls import check_url
from pvcg.service.parties import is_exposed
from pvcg.transport.addresses import AddressPolicy
from pvcg.transport.calls import retry_after
from pvcg_shared.errors import InputError


@pytest.mark.parametrize(
    "url",
    [
        "file:///etc/hosts",
        "ftp://example.org",
        "example.org",
        "http://",
        "http://example.org:99999",
        "http://user:word@example.org",
        "http://169.254.1.1/",
        "http://[fe80::1]/",
        "http://[::ffff:169.254.1.1]/",
        "http://2851995905/",
        "http://0xa9fe0101/",
        "http://0.0.0.0/",
    ],
)
def test_refused_urls(url):
    with pytest.raises(InputError):
        check_url(url)


@pytest.mark.parametrize(
    ("allowed", "host", "resolved", "permitted"),
    [
        ([], "a.example", "192.0.2.1", True),
        ([], "a.example", "169.254.1.1", False),
        ([], "a.example", "fe80::1%eth0", False),
        (["*.example"], "a.example", "192.0.2.1", True),
        (["*.example"], "a.example", "169.254.1.1", False),
        (["*.example"], "a.example.org", "192.0.2.1", False),
        (["192.0.2.0/24"], "any.example", "192.0.2.9", True),
        (["192.0.2.0/24"], "any.example", "198.51.100.1", False),
    ],
)
def test_addresses_are_judged_after_resolution(allowed, host, resolved, permitted):
    assert AddressPolicy(allowed).permits(host, resolved) == permitted


def test_only_plain_http_off_loopback_is_exposed():
    urls = "http://127.0.0.1:1", "http://localhost", "https://a.example", "http://a.example"
    assert list(map(is_exposed, urls)) == [False, False, False, True]


def test_retry_after_is_seconds_or_a_date():
    headers = None, "7", "Thu, 01 Jan 1970 00:01:40 GMT", "soon"
    assert [retry_after(header, now=90) for header in headers] == [0, 7, 10, 0]
