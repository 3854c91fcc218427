"""A stand-in for InfluxDB 3 Core: the limits and errors of its source at v3.10.1.

A real InfluxDB 1 behind it stores the points and answers the queries.
"""

import json
import re
from collections import defaultdict

import urllib3

_FILE_MS = 600_000


class Core:
    """It counts a file for each table and ten minutes with points, and none for rewrites."""

    def __init__(self, influx, version="3.11.4", file_limit=432):
        self.version, self.file_limit = version, file_limit
        self.fault = ""
        """The write buffer's error, which it gives to every write."""
        self.writes = self.refused_queries = 0
        self._influx, self._files = influx, defaultdict(set)
        self._http = urllib3.PoolManager()

    def __call__(self, request):
        if request.route == "/ping":
            return 200, "{}", {"X-Influxdb-Build": "Core", "X-Influxdb-Version": self.version}
        return self._query(request.query) if request.route == "/query" else self._write(request)

    def _write(self, request):
        self.writes += 1
        if self.fault:
            return 400, json.dumps(
                {"code": "invalid", "message": f"write buffer error: {self.fault}"}
            )
        lines = request.body.split("\n")
        self._influx.database(request.query["bucket"]).write(lines)
        for line in lines:
            self._files[line.partition(",")[0]].add(int(line.rpartition(" ")[2]) // _FILE_MS)
        return 204, ""

    def _query(self, parameters):
        if not self._files:
            return _error(f"Database {parameters['db']} not found")
        table = re.search(r'FROM "(\w+)"', parameters["q"])[1]
        first_ms, end_ms = map(int, re.findall(r"(\d+)ms", parameters["q"]))
        files = sum(first_ms // _FILE_MS <= file < end_ms / _FILE_MS for file in self._files[table])
        if files > self.file_limit:
            self.refused_queries += 1
            return _error(
                f"Query would scan {self.file_limit} Parquet files, exceeding the file limit."
            )
        reply = self._http.request("GET", f"{self._influx.url}/query", fields=parameters)
        return reply.status, reply.data.decode()


def _error(text):
    return 200, json.dumps({"results": [{"statement_id": 0, "error": text}]})
