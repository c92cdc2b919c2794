import shutil
import subprocess
import sys
from pathlib import Path

import cvagraph_core

KERNEL = """
from cvagraph_core.formula import formula
from cvagraph_core.jit import kernel

@kernel
def loop(x):
    return formula(x)
"""
FORMULA = "from cvagraph_core.jit import inline\n\n@inline\ndef formula(x):\n    return {} * x\n"


def test_a_cached_kernel_is_compiled_again_when_a_formula_that_it_inlines_changes(tmp_path):
    package = tmp_path / "cvagraph_core"
    package.mkdir()
    for name in ("__init__.py", "jit.py", "source.py"):
        shutil.copy(Path(cvagraph_core.__file__).with_name(name), package)
    (package / "loop.py").write_text(KERNEL)

    def result_and_cache_hits(factor):
        (package / "formula.py").write_text(FORMULA.format(factor))
        script = "from cvagraph_core.loop import loop; print(loop(1), sum(loop.stats.cache_hits.values()))"
        command = [sys.executable, "-B", "-c", script]
        return subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout.split()

    assert [result_and_cache_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
