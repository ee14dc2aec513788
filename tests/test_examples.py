"""The derivations, the notebooks and the manual are run like any other test."""

import doctest
import re
import runpy
import shlex
import shutil

import nbclient
import nbformat
import pytest
from reference import ROOT

from bullwhip._cli import main


def each(pattern):
    return pytest.mark.parametrize("path", sorted(ROOT.glob(pattern)), ids=lambda path: path.name)


@each("derivations/*.py")
def test_a_derivation_holds(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert "assert " in path.read_text("utf-8")
    assert capsys.readouterr().out


@each("notebooks/*.ipynb")
def test_a_notebook_runs_on_the_public_api_and_is_stored_with_its_pictures(path, monkeypatch):
    def pictures(notebook):
        return sum(
            "image/png" in out.get("data", {})
            for cell in notebook.cells
            for out in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, 4)
    stored = pictures(notebook)
    assert not re.search(r"\._[a-z]", "".join(cell.source for cell in notebook.cells))
    for cell in notebook.cells:
        cell.source = cell.source.replace("FULL_SIZE = True", "FULL_SIZE = False")
    monkeypatch.delenv("MPLBACKEND")
    nbclient.execute(notebook, timeout=600)
    assert pictures(notebook) == stored > 0


@pytest.mark.filterwarnings("ignore::bullwhip.BullwhipWarning")
@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_a_page_shows_what_happens(path, tmp_path):
    """Python examples must print what is shown, and commands must succeed."""
    text = path.read_text("utf-8")
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    python = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(python, {}, path.name, str(path), 0)
    assert (
        not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        .run(examples)
        .failed
    )
    for command in re.findall(r"^\$ bullwhip (.*)", text, re.MULTILINE):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(shlex.split(command))
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (path.parent / link).exists(), link
