"""A mock Grafana. Routes, bodies and status codes follow its OpenAPI specification."""

import copy
import json
import re

import jsonschema

TOKEN = "glsa_test"
_TEXT, _FLAG, _WHOLE = {"type": "string"}, {"type": "boolean"}, {"type": "integer"}
_ANY, _TEXTS = {"type": "object"}, {"type": "object", "additionalProperties": _TEXT}
_NAME = _TEXT | {"minLength": 1, "maxLength": 190}


def _body(required=(), **properties):
    closed = {"type": "object", "additionalProperties": False}
    return closed | {"required": list(required), "properties": properties}


_FOLDER = _body(uid=_TEXT, title=_TEXT, description=_TEXT, parentUid=_TEXT)
_SOURCE = {
    **dict.fromkeys(("access", "basicAuthUser", "database", "name", "type", "uid", "url"), _TEXT),
    **dict.fromkeys(("basicAuth", "isDefault", "withCredentials"), _FLAG),
    "user": _TEXT,
    "jsonData": _ANY,
    "secureJsonData": _TEXTS,
}
_SAVE = _body(["dashboard"], dashboard=_ANY, folderUid=_TEXT, message=_TEXT, overwrite=_FLAG)
_QUERY = _body(
    refId=_TEXT,
    datasourceUid=_TEXT,
    queryType=_TEXT,
    model=_ANY,
    relativeTimeRange=_body(**{"from": _WHOLE, "to": _WHOLE}),
)
_REQUIRED = {
    "condition": _TEXT,
    "data": {"type": "array", "items": _QUERY},
    # The specification lacks KeepLast, which the server's own parser takes.
    "execErrState": {"enum": ["OK", "Alerting", "Error", "KeepLast"]},
    "noDataState": {"enum": ["Alerting", "NoData", "OK"]},
    "folderUID": _TEXT,
    "for": _TEXT,
    "orgID": _WHOLE,
    "ruleGroup": _NAME,
    "title": _NAME,
}
_UID = _TEXT | {"pattern": "^[a-zA-Z0-9_-]+$", "maxLength": 40}
_RULE = _body(_REQUIRED, **_REQUIRED, uid=_UID, annotations=_TEXTS, labels=_TEXTS, isPaused=_FLAG)


class Grafana:
    """With `rewrites`, it changes what it stores, as a Grafana that migrates dashboards does."""

    def __init__(self, rewrites=False):
        self.folders, self.sources, self.boards, self.rules = {}, {}, {}, {}
        self.writes = []
        self._rewrites = rewrites

    def __call__(self, request):
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return 401, '{"message": "Unauthorized"}'
        if request.command != "GET":
            self.writes.append(request.route)
        try:
            status, body = self._route(request)
        except jsonschema.ValidationError as error:
            status, body = 400, {"message": error.message}
        except KeyError:
            status, body = 404, {"message": "Not found"}
        return status, json.dumps(body)

    def _route(self, request):
        rules = "/v1/provisioning/alert-rules"
        routes = {
            "GET /folders/(.+)": (None, lambda uid: (200, self.folders[uid])),
            "POST /folders": (_FOLDER, self._add_folder),
            "GET /datasources/uid/(.+)": (None, self._source),
            "POST /datasources": (_body(**_SOURCE), self._add_source),
            "PUT /datasources/uid/(.+)": (_body(**_SOURCE, version=_WHOLE), self._put_source),
            "GET /dashboards/uid/(.+)": (None, lambda uid: (200, self.boards[uid])),
            "POST /dashboards/db": (_SAVE, self._save_board),
            f"GET {rules}/(.+)": (None, lambda uid: (200, self.rules[uid])),
            f"POST {rules}": (_RULE, lambda body: self._save_rule(request, body, 201)),
            f"PUT {rules}/(.+)": (_RULE, lambda _, body: self._save_rule(request, body, 200)),
        }
        for pattern, (schema, handle) in routes.items():
            if match := re.fullmatch(
                pattern.replace(" ", " /grafana/api"), f"{request.command} {request.route}"
            ):
                bodies = [json.loads(request.body)] if schema else []
                for body in bodies:
                    jsonschema.Draft7Validator(schema).validate(body)
                return handle(*match.groups(), *bodies)
        raise KeyError(request.route)

    def _add_folder(self, body):
        if body["uid"] in self.folders:
            return 409, {"message": "a folder with the same uid already exists"}
        self.folders[body["uid"]] = body
        return 200, body

    def _source(self, uid):
        source = copy.deepcopy(self.sources[uid])
        secrets = dict.fromkeys(source.pop("secureJsonData", {}), True)
        return 200, {"id": 1, "user": "", "basicAuthUser": "", "secureJsonFields": secrets} | source

    def _add_source(self, body):
        if any(source["name"] == body["name"] for source in self.sources.values()):
            return 409, {"message": "data source with the same name already exists"}
        self.sources[body["uid"]] = body | {"version": 1}
        return 200, {"message": "Datasource added"}

    def _put_source(self, uid, body):
        before = self.sources[uid]
        secrets = before.get("secureJsonData", {}) | body.get("secureJsonData", {})
        self.sources[uid] = body | {"version": before["version"] + 1, "secureJsonData": secrets}
        return 200, {"message": "Datasource updated"}

    def _save_board(self, body):
        board, folder = body["dashboard"], self.folders[body["folderUid"]]
        version = self.boards.get(board["uid"], {}).get("dashboard", {}).get("version", 0)
        if version != board.get("version", 0) and not body.get("overwrite"):
            return 412, {"message": "changed by someone else", "status": "version-mismatch"}
        if max(map(len, board["tags"])) > 50:
            return 400, {"message": "dashboard tag too long, max 50 characters"}
        board |= {"id": 7, "version": version + 1} | (
            {"schemaVersion": 42} if self._rewrites else {}
        )
        self.boards[board["uid"]] = {"dashboard": board, "meta": {"folderUid": folder["uid"]}}
        return 200, {"status": "success", "uid": board["uid"], "version": version + 1}

    def _save_rule(self, request, body, status):
        exists = body["uid"] in self.rules
        if body["folderUID"] not in self.folders or exists != (request.command == "PUT"):
            return 400, {"message": "invalid alert rule"}
        if self._rewrites:
            body["data"] = [query | {"queryType": ""} for query in body["data"]]
        provenance = "" if request.headers["X-Disable-Provenance"] else "api"
        self.rules[body["uid"]] = body | {"id": len(self.writes), "provenance": provenance}
        return status, self.rules[body["uid"]]
