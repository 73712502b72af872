"""The files that Grafana provisions its first organisation from."""

import json
from pathlib import Path

import yaml

from firmeza_dashboards import alerts
from firmeza_dashboards.content import FOLDERS, Content
from firmeza_dashboards.source import Json, Login

#: Grafana takes these from its environment.
_LOGIN = Login(
    "${FIRMEZA_READER_HOST}", "${FIRMEZA_READER_DATABASE}", "${FIRMEZA_READER_DATABASE}_reader",
    "$FIRMEZA_READER_PASSWORD", "disable", connections=8,
)  # fmt: skip


def files(content: Content) -> dict[str, str]:
    """Each file's path and text."""
    providers = [
        {
            "name": f"firmeza-{language}",
            "type": "file",
            "folder": folder,
            "allowUiUpdates": False,
            "options": {"path": f"/etc/grafana/dashboards/{language}"},
        }
        for language, folder in FOLDERS.items()
    ]
    group = {
        "orgId": 1,
        "name": alerts.GROUP,
        "folder": FOLDERS["es"],
        "interval": f"{alerts.INTERVAL_S}s",
        "rules": [{name: value for name, value in rule.items() if name != "ruleGroup"} for rule in content.rules],
    }
    written = {
        "provisioning/datasources/firmeza.yaml": _yaml({"datasources": [_LOGIN.data_source() | {"editable": False}]}),
        "provisioning/dashboards/firmeza.yaml": _yaml({"providers": providers}),
        "provisioning/alerting/firmeza.yaml": _yaml({"groups": [group]}),
    }
    for language, dashboards in content.dashboards.items():
        for board in dashboards:
            text = json.dumps(board, indent=1, ensure_ascii=False, sort_keys=True)
            written[f"dashboards/{language}/{board['uid']}.json"] = text + "\n"
    return written


def write(content: Content, folder: Path) -> list[Path]:
    paths = []
    for name, text in files(content).items():
        paths.append(path := folder / name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
    return paths


def _yaml(document: Json) -> str:
    text = yaml.safe_dump({"apiVersion": 1} | document, sort_keys=False, allow_unicode=True, width=120)
    return f"# Written by `firmeza grafana files`.\n{text}"
