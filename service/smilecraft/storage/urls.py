"""libpq's URLs with several hosts, which SQLAlchemy reads only in another spelling."""

import re
from urllib.parse import quote, unquote

_SEVERAL_HOSTS = re.compile(
    r"(?P<start>postgres(?:ql)?(?:\+\w+)?://(?:[^@]*@)?)(?P<hosts>[^@/?]*,[^@/?]*)(?P<path>/[^?@]*)?(?:\?(?P<query>.*))?"
)
_HOST = re.compile(r"(?:\[(?P<bracketed>[^\]]+)\]|(?P<plain>[^:]+))(?::(?P<port>\d+))?")


def with_hosts_in_query(url: str) -> str:
    """`//one:5432,two:5433/name` as `///name?host=one,two&port=5432,5433`. Any other URL is left as it is."""
    if (parts := _SEVERAL_HOSTS.fullmatch(url)) is None:
        return url
    entries = parts["hosts"].split(",")
    hosts = [host for entry in entries if (host := _HOST.fullmatch(entry))]
    if len(hosts) < len(entries):
        return url
    names = ",".join(quote(unquote(host["bracketed"] or host["plain"]), safe="") for host in hosts)
    ports = ",".join(host["port"] or "5432" for host in hosts)
    query = "&".join(filter(None, [f"host={names}&port={ports}", parts["query"]]))
    return f"{parts['start']}{parts['path'] or '/'}?{query}"
