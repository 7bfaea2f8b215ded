"""A stand-in for W&B's server, on loopback, with as much of its API as our use of the client needs.

The client speaks GraphQL for runs and artifacts, streams a run's history as numbered lines, and
puts and gets files at addresses that the server hands out.
"""

import gzip
import json
import os
import re
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

ENTITY = "lab"
"""The made-up user's default entity."""

RUNS_IN_A_PAGE = 2


@dataclass
class Run:
    """`fields` holds what the client has set, under the API's names."""

    id: str
    fields: dict = field(default_factory=dict)
    streams: dict = field(default_factory=dict)
    exit_codes: list = field(default_factory=list)

    def lines(self, stream):
        return [line for _, line in sorted(self.streams.get(stream, {}).items())]

    @property
    def history(self):
        """Every line that was sent, in order."""
        return [json.loads(line) for line in self.lines("wandb-history.jsonl")]

    @property
    def history_by_step(self):
        """`wandb sync` sends all steps again, and counts on the server to keep one line of each."""
        return list({line["_step"]: line for line in self.history}.values())

    @property
    def system_metrics(self):
        return [json.loads(line) for line in self.lines("wandb-events.jsonl")]

    @property
    def summary(self):
        return json.loads(["{}", *self.lines("wandb-summary.json")][-1])

    @property
    def config(self):
        return {key: held["value"] for key, held in json.loads(self.fields["config"]).items()}

    @property
    def project(self):
        return f"{self.fields.get('entity') or ENTITY}/{self.fields['project']}"


@dataclass
class Artifact:
    """It has a version once it is committed."""

    id: str
    run: str
    name: str
    type: str
    digest: str
    metadata: str | None
    created: datetime
    version: int | None = None
    files: list = field(default_factory=list)


class WandbServer(ThreadingHTTPServer):
    """While `down` is set, it answers every request with an error.

    `refused` names the GraphQL operations that the user is not allowed.
    """

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs, self.artifacts, self.files = {}, {}, {}
        self.requests = 0
        self.down, self.refused = False, set()
        self.lock = threading.Lock()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)

    def results(self, run):
        """The result.json of each committed result artifact of a run, oldest first."""
        return [
            json.loads(self.files[f"/{artifact.id}/result.json"])
            for artifact in self.artifacts.values()
            if (artifact.run, artifact.type) == (run.id, "result") and artifact.version is not None
        ]

    def stream(self, run_id, message):
        """A line whose number is known is not added again, which lets the client repeat itself."""
        run = self.runs[run_id]
        for name, chunk in message.get("files", {}).items():
            lines = run.streams.setdefault(name, {})
            for number, line in enumerate(chunk["content"], chunk["offset"]):
                if name == "wandb-summary.json":
                    lines[0] = line
                else:
                    lines.setdefault(number, line)
        if message.get("complete"):
            run.exit_codes.append(message.get("exitcode", 0))

    def graphql(self, operation, query, variables):
        if answer := getattr(self, re.sub(r"([A-Z]+)", r"_\1", operation).lower(), None):
            return answer(variables)
        if "viewer" in query:
            nothing = {"edges": []}
            user = {"id": "me", "entity": ENTITY, "username": "me", "name": "me", "email": None}
            user |= {"admin": False, "flags": "{}", "deletedAt": None}
            return {"viewer": user | {"teams": nothing, "apiKeys": nothing}, "serverInfo": {}}
        return _FIXED_ANSWERS.get(operation, {})

    def _upsert_bucket(self, given):
        run_id = given.get("name") or given["id"]
        is_new = run_id not in self.runs
        run = self.runs.setdefault(run_id, Run(run_id))
        run.fields |= {name: value for name, value in given.items() if value is not None}
        return {"upsertBucket": {"inserted": is_new, "bucket": _bucket(run)}}

    def _run_resume_status(self, given):
        run = self.runs.get(given["name"])
        return {
            "model": _project(f"{ENTITY}/{given['project']}") | {"bucket": run and _bucket(run)}
        }

    def _create_run_files(self, given):
        run = given["run"]
        files = [{"name": name, "uploadUrl": f"{self.url}/{run}/{name}"} for name in given["files"]]
        return {"createRunFiles": {"runID": run, "uploadHeaders": [], "files": files}}

    def _create_artifact(self, given):
        given, number = given["input"], len(self.artifacts)
        artifact = Artifact(
            id=f"artifact{number}",
            run=given["runName"],
            name=given["artifactCollectionName"],
            type=given["artifactTypeName"],
            digest=given["digest"],
            metadata=given.get("metadata"),
            created=datetime(2026, 1, 1) + timedelta(minutes=number),
        )
        self.artifacts[artifact.id] = artifact
        made = {"id": artifact.id, "state": "PENDING", "artifactSequence": {"latestArtifact": None}}
        return {"createArtifact": {"artifact": made}}

    def _create_artifact_manifest(self, given):
        address = f"{self.url}/{given['artifactID']}/manifest"
        file = {"id": "file", "uploadUrl": address, "uploadHeaders": []}
        return {"createArtifactManifest": {"artifactManifest": {"id": "manifest", "file": file}}}

    def _create_artifact_files(self, given):
        nodes = []
        for file in given.get("input", given)["artifactFiles"]:
            artifact = self.artifacts[file["artifactID"]]
            artifact.files.append(file["name"])
            address = f"{self.url}/{artifact.id}/{file['name']}"
            node = {"uploadUrl": address, "uploadHeaders": [], "storagePath": address}
            nodes.append(node | {"artifact": {"id": artifact.id}})
        return {"createArtifactFiles": {"files": _page(nodes)}}

    def _commit_artifact(self, given):
        artifact = self.artifacts[given["artifactID"]]
        namesakes = [other for other in self.artifacts.values() if other.name == artifact.name]
        artifact.version = sum(other.version is not None for other in namesakes)
        return {"commitArtifact": {"artifact": {"id": artifact.id, "digest": artifact.digest}}}

    def _runs(self, given):
        project = f"{given['entity']}/{given['project']}"
        if not (runs := [run for run in self.runs.values() if run.project == project]):
            return {"project": None}
        start = int(given.get("cursor") or 0)
        stop = start + RUNS_IN_A_PAGE
        common = {"projectId": 1, "tags": [], "sweepName": None, "state": "finished"}
        common["user"] = {"name": "me", "username": "me"}
        nodes = [common | {"id": r.id, "name": r.id, "displayName": r.id} for r in runs[start:stop]]
        page = _page(nodes, start, more=stop < len(runs))
        counts = {"internalId": "project", "runCount": len(runs), "readOnly": False}
        return {"project": counts | {"runs": page}}

    def _run_output_artifacts(self, given):
        nodes = [self._describe(a) for a in self.artifacts.values() if a.run == given["run"]]
        return {"project": {"run": {"artifacts": _page(nodes) | {"totalCount": len(nodes)}}}}

    def _artifact_by_id(self, given):
        return {"artifact": self._describe(self.artifacts[given["id"]])}

    def _fetch_artifact_manifest(self, given):
        file = {"directUrl": f"{self.url}/{given['id']}/manifest"}
        return {"artifact": {"currentManifest": {"file": file}}}

    def _get_artifact_membership_file_urls(self, given):
        wanted = given["collection"], given["alias"]
        (artifact,) = (a for a in self.artifacts.values() if (a.name, f"v{a.version}") == wanted)
        nodes = [
            {"__typename": "File", "name": name, "directUrl": f"{self.url}/{artifact.id}/{name}"}
            for name in artifact.files
        ]
        collection = {"__typename": "ArtifactSequence"}
        collection["artifactMembership"] = {"files": _page(nodes)}
        return {"project": {"artifactCollection": collection}}

    def _describe(self, artifact):
        sequence = {"__typename": "ArtifactSequence", "name": artifact.name}
        return {
            "__typename": "Artifact",
            "id": artifact.id,
            "artifactSequence": sequence | {"project": _project(self.runs[artifact.run].project)},
            "artifactType": {"name": artifact.type},
            "versionIndex": artifact.version,
            "state": "PENDING" if artifact.version is None else "COMMITTED",
            "metadata": artifact.metadata,
            "digest": artifact.digest,
            "createdAt": artifact.created.isoformat(),
            "fileCount": len(artifact.files),
            "size": 1,
            "commitHash": artifact.id,
            "ttlDurationSeconds": -2,
            "ttlIsInherited": True,
            "tags": [],
            "aliases": [],
            **dict.fromkeys(["description", "historyStep", "updatedAt"]),
        }


_FIXED_ANSWERS = {
    "RunStoppedStatus": {"project": {"run": {"stopped": False}}},
    "ServerFeaturesQuery": {"serverInfo": {"features": []}},
    "ArtifactType": {"project": {"artifact": None}},
    "InputFields": {"TypeInfo": {"inputFields": []}},
}


def _project(path):
    entity, name = path.split("/")
    return {"id": name, "internalId": name, "name": name, "entity": {"id": entity, "name": entity}}


def _bucket(run):
    """A run, with what the client needs to resume it."""
    history = run.lines("wandb-history.jsonl")
    return {
        "id": run.id,
        "name": run.id,
        "project": _project(run.project),
        "displayName": run.fields.get("displayName"),
        "config": run.fields.get("config", "{}"),
        "tags": run.fields.get("tags", []),
        "summaryMetrics": json.dumps(run.summary),
        "historyLineCount": len(history),
        "historyTail": json.dumps(history[-1:]),
        "eventsLineCount": len(run.system_metrics),
        "eventsTail": "[]",
        "logLineCount": 0,
        "wandbConfig": '{"t": 1}',
    }


def _page(nodes, start=0, *, more=False):
    edges = [{"node": node, "cursor": str(at)} for at, node in enumerate(nodes, start + 1)]
    info = {"__typename": "PageInfo", "hasNextPage": more, "endCursor": str(start + len(nodes))}
    return {"edges": edges, "pageInfo": info}


class _Handler(BaseHTTPRequestHandler):
    def _respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            body = gzip.decompress(body)
        with self.server.lock:
            self.server.requests += 1
            status, content = (503, b"") if self.server.down else self._answer(body)
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = _respond

    def _answer(self, body):
        server, path = self.server, unquote(self.path)
        if self.command == "PUT":
            server.files[path] = body
            return 200, b""
        if path == "/graphql":
            request = json.loads(body)
            operation = re.search(r"(?:query|mutation)\s+(\w+)", request["query"])[1]
            if operation in server.refused:
                return 403, b""
            data = server.graphql(operation, request["query"], request.get("variables") or {})
            return 200, json.dumps({"data": data}).encode()
        if path.endswith("/file_stream"):
            server.stream(path.split("/")[-2], json.loads(body))
            return 200, b"{}"
        return (200, server.files[path]) if path in server.files else (404, b"")

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """A server, and an environment in which the client knows no other address, key or folder."""
    import wandb

    server = WandbServer()
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    variables = {
        "BASE_URL": server.url,
        "API_KEY": "0" * 40,
        "ERROR_REPORTING": "false",
        # The system monitor may ask one cloud's metadata service about the machine.
        "_STATS_COREWEAVE_METADATA_BASE_URL": server.url,
    }
    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR", "ARTIFACT_DIR"):
        (folder / name).mkdir()
        variables[name] = str(folder / name)
    # The client reads its variables once, and again after a teardown.
    wandb.teardown()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("WANDB_")]:
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(f"WANDB_{name}", value)
        patch.setenv("NETRC", str(folder / "netrc"))
        try:
            yield server
        finally:
            server.down = False
            wandb.teardown()
            server.shutdown()
            server.server_close()
