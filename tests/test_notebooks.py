"""The notebooks run from top to bottom, and what is stored of them reads without running."""

import json
import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
SLIDERS = FOLDER / "3_tuning_and_robustness.ipynb"


def execute(notebook, folder):
    """Run it with this Python. An error in a cell raises; one in a widget does not."""
    kernel = folder / "kernels" / "running"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": command, "display_name": "running", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    specs = KernelSpecManager(kernel_dirs=[str(kernel.parent)])
    manager = AsyncKernelManager(kernel_name="running", kernel_spec_manager=specs)

    # The other tests' backend would keep figures out of the outputs.
    environment = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "IPYTHONDIR": str(folder / "ipython"),
    }
    notebook.metadata.pop("widgets", None)
    # The first run on a computer compiles the kernels, hence the long timeout.
    client = NotebookClient(notebook, km=manager, timeout=180)
    # nbclient's stand-in for an Output widget talks to the kernel during a cell, which now and
    # then hangs both. Without it, what a widget shows lands in the cell's outputs.
    client.comm_open_handlers.clear()
    return client.execute(cwd=str(folder), env=environment, cleanup_kc=True)


def cell_outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def widget_outputs(notebook):
    stored = notebook.metadata.get("widgets", {}).values()
    widgets = [widget for each in stored for widget in each["state"].values()]
    return [output for widget in widgets for output in widget["state"].get("outputs", [])]


def errors(notebook):
    outputs = cell_outputs(notebook) + widget_outputs(notebook)
    return [f"{o['ename']}: {o['evalue']}" for o in outputs if o["output_type"] == "error"]


def count_figures(outputs):
    return sum("image/png" in output.get("data", {}) for output in outputs)


def run_and_check(path, folder, moves=()):
    """Each move of a slider is a cell that draws one more figure."""
    notebook = nbformat.read(path, as_version=4)
    stored_figures = count_figures(cell_outputs(notebook) + widget_outputs(notebook))
    notebook.cells += map(new_code_cell, moves)
    execute(notebook, folder)
    assert errors(notebook) == []
    assert count_figures(cell_outputs(notebook)) == stored_figures + len(moves) > 0
    return notebook


@pytest.mark.parametrize("path", [p for p in NOTEBOOKS if p != SLIDERS], ids=lambda p: p.stem)
def test_notebook_runs(path, tmp_path):
    run_and_check(path, tmp_path)


def test_slider_notebook_runs_and_its_sliders_redraw(tmp_path):
    # It starts at weights that converge, and visits each corner of the sliders' range.
    moves = """
input_slider.value = 10.0**input_slider.max
change_slider.value = 10.0**change_slider.min
change_slider.value = 10.0**change_slider.max
input_slider.value = 10.0**input_slider.min
change_slider.value = 10.0**change_slider.min
"""
    outputs = run_and_check(SLIDERS, tmp_path, moves.strip().splitlines()).cells[-1].outputs
    assert "Prediction: diverges" in "".join(output.get("text", "") for output in outputs)


def test_an_error_in_a_widget_is_found_and_the_kernel_is_this_python(tmp_path):
    sources = [
        f"import sys; assert sys.prefix == {sys.prefix!r}",
        "import ipywidgets; ipywidgets.interact(lambda x: 1 / x, x=0)",
    ]
    notebook = execute(new_notebook(cells=[new_code_cell(each) for each in sources]), tmp_path)
    assert errors(notebook) == ["ZeroDivisionError: division by zero"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_stored_notebook_is_run_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any("execution" in cell.metadata for cell in code)
    assert errors(notebook) == []
    outputs = cell_outputs(notebook) + widget_outputs(notebook)
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert path.stat().st_size < 600_000

    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert "simulated" in prose
    assert [
        link for link in re.findall(r"\]\((.+?)\)", prose) if not (FOLDER / link).exists()
    ] == []
