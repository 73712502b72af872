"""The committed provisioning files."""

import json
import re
from itertools import combinations

import pytest
import yaml

from tests.support import ROOT, firmeza

FOLDER = ROOT / "dashboards/grafana"
BOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("dashboards/*/*.json"))}


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_committed_files_are_what_the_code_generates(tmp_path):
    firmeza("grafana", "files", "--out", tmp_path)
    assert contents(tmp_path) == contents(FOLDER), "run `make dashboards`"
    assert len(BOARDS) == 8


@pytest.mark.parametrize("uid", BOARDS)
def test_panels_tile_the_page_without_overlap(uid):
    panels = BOARDS[uid]["panels"]
    cells = [
        {(x, y) for x in range(at["x"], at["x"] + at["w"]) for y in range(at["y"], at["y"] + at["h"])}
        for at in (panel["gridPos"] for panel in panels)
    ]
    assert not any(one & other for one, other in combinations(cells, 2))
    covered = set().union(*cells)
    assert covered == {(x, y) for x in range(24) for y in range(len(covered) // 24)}
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_both_languages_have_the_same_panels_and_link_to_each_other():
    for uid in (uid for uid in BOARDS if uid.endswith("-es")):
        spanish, english = BOARDS[uid], BOARDS[uid[:-2] + "en"]
        assert [p["gridPos"] for p in spanish["panels"]] == [p["gridPos"] for p in english["panels"]]
        assert spanish["title"] != english["title"] and len(uid) <= 40
        assert spanish["links"][-1]["url"] == f"d/{english['uid']}" and english["links"][-1]["url"] == f"d/{uid}"


def test_compose_gives_grafana_every_variable_and_folder_that_the_files_name():
    grafana = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["grafana"]
    source = (FOLDER / "provisioning/datasources/firmeza.yaml").read_text()
    assert set(re.findall(r"\$\{?(\w+)", source)) == {name for name in grafana["environment"] if "FIRMEZA" in name}
    mounted = {volume.split(":")[1]: ROOT / volume.split(":")[0] for volume in grafana["volumes"]}
    for provider in yaml.safe_load((FOLDER / "provisioning/dashboards/firmeza.yaml").read_text())["providers"]:
        mount, _, language = provider["options"]["path"].rpartition("/")
        assert len(list((mounted[mount] / language).glob("*.json"))) == 4


def test_the_console_and_the_language_can_be_chosen(tmp_path):
    firmeza("grafana", "files", "--out", tmp_path, "--console-url", "https://grid.example/", "--language", "en")
    text = b"".join(contents(tmp_path).values()).decode()
    assert "localhost" not in text and "https://grid.example/control" in text and "title: Stale feed" in text
    assert firmeza("grafana", "files", "--out", tmp_path, "--console-url", "javascript:1", check=False).returncode == 2
