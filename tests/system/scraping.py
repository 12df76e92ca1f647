"""Reads a daemon's metrics with Prometheus's own parser."""

import http.client

from prometheus_client.parser import text_string_to_metric_families

from knit.lab import wait_until
from knit.lab.namespace import PATIENCE_SECONDS

PORT = 9100


def get(namespace, path="/metrics", method="GET", port=PORT, **headers):
    """The response, and its body."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    with namespace.entered():
        connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response, response.read().decode()


class Scrape:
    def __init__(self, namespace, port=PORT):
        response, self.text = get(namespace, port=port)
        assert response.headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
        self.families = list(text_string_to_metric_families(self.text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def select(self, series, **labels):
        wanted = {name: str(value) for name, value in labels.items()}.items()
        return [each for each in self.samples if each.name == series and wanted <= each.labels.items()]

    def __call__(self, series, **labels):
        """The value of the one sample that has these labels."""
        [sample] = self.select(series, **labels)
        return sample.value


def wait_for_metric(namespace, series, value, port=PORT, **labels):
    """Returns the first scrape that has it."""

    def scrape():
        found = Scrape(namespace, port)
        return found if [sample.value for sample in found.select(series, **labels)] == [value] else None

    return wait_until(scrape, f"{series} {labels} to be {value}")
