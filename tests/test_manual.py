"""The manual says what the product does."""

import inspect
import re
import shlex
import subprocess

import pytest
import yaml

import catpipe
from catpipe.cli import EXAMPLES, _parser, _parted
from tests import tutorials
from tests.runs import ROOT, installed, uv


@pytest.fixture(scope="module")
def from_a_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    uv("build", "--wheel", "--out-dir", folder, ROOT)
    return installed(next(folder.glob("*.whl")), folder)


@pytest.mark.slow
@pytest.mark.xdist_group("wheel")
@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
def test_a_pages_commands_give_its_output(tmp_path, from_a_wheel, page):
    text, pictures = tutorials.followed(page, tmp_path, [from_a_wheel])
    assert not tutorials.differences(page.read_text(), text)
    assert all(path.exists() for path in pictures)


@pytest.mark.slow
@pytest.mark.xdist_group("wheel")
def test_a_wheel_gives_the_papers_config(tmp_path, from_a_wheel):
    subprocess.run([from_a_wheel, "init", tmp_path, "--examples"], check=True)
    assert (tmp_path / "examples" / "paper.yaml").read_text() == (ROOT / "config.yaml").read_text()


@pytest.mark.slow
@pytest.mark.xdist_group("wheel")
def test_a_wheel_has_the_networks_weights(tmp_path, from_a_wheel):
    code = "from catpipe.recovery.finder.starts import trained; trained()"
    subprocess.run([from_a_wheel.with_name("python"), "-c", code], cwd=tmp_path, check=True)


def test_output_that_has_gone_stale_is_seen():
    assert not tutorials.differences("rate  2.05 [1.9, 2.2]", "rate 2.06   [1.9, 2.2]")
    assert tutorials.differences("rate 2.05", "rate 2.15") and tutorials.differences("rate 2", "decay 2")


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_commands_help_has_an_example_that_it_accepts(name, capsys):
    with pytest.raises(SystemExit):
        _parser().parse_args([name, "--help"])
    words = shlex.split(capsys.readouterr().out.split("example:")[1])[1:]
    assert _parser().parse_args(_parted(words)[0] if name == "run" else words).command == name
    assert all((ROOT / word).exists() for word in words if word.startswith("examples/"))


def test_the_librarys_page_has_every_function_with_its_arguments():
    listed = dict(re.findall(r"(?m)^    catpipe\.(\w+)\((.*)\)$", (ROOT / "docs" / "library.md").read_text()))
    functions = {name: getattr(catpipe, name) for name in catpipe.__all__ if not name.startswith(("Catpipe", "SNAKE"))}
    assert listed.keys() == functions.keys()
    for name, function in functions.items():
        bare = [own.replace(annotation=own.empty) for own in inspect.signature(function).parameters.values()]
        assert listed[name] == ", ".join(map(str, bare)).replace("'", '"')


def test_the_citation_has_this_version():
    version = yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    assert f'version = "{version}"' in (ROOT / "pyproject.toml").read_text()
