"""A plugin's kernels, run in one process after another while its files are edited."""

import json
import os
import subprocess
import sys

import pytest

# Each kernel depends on one other file, in one way. As written, each returns 1.
FILES = {
    "called": "from lossnet.plugin import kernel\n@kernel\ndef one(): return 1",
    "deep": "from lossnet.plugin import inlined\n@inlined\ndef one(): return 1",
    "middle": """
from lossnet.plugin import inlined
from . import deep
@inlined
def through(): return deep.one()
""",
    "constant": "ONE = 1",
    "attribute": "ONE = 1",
    "table": "import numpy as np\nTABLE = np.zeros(2_000)\nTABLE[1_000] = 1",
    "built": "import collections\nPair = collections.namedtuple('Pair', 'a b')",
    "passed": "import collections\nPair = collections.namedtuple('Pair', 'a b')",
    "generated": """
from numba import extending, types
@extending.intrinsic
def one(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 1)
""",
    "stub": "def one(): raise NotImplementedError",
    "overloaded": """
from numba import extending
from . import stub
@extending.overload(stub.one)
def _(): return lambda: 1
""",
    "method": """
from numba import extending, types
@extending.overload_method(types.Integer, "one")
def _(number): return lambda number: 1
""",
    "operand": "import collections\nBox = collections.namedtuple('Box', 'a')",
    "negation": """
import operator
from numba import extending
from .operand import Box
@extending.overload(operator.neg)
def _(box):
    if getattr(box, "instance_class", None) is Box:
        return lambda box: 1
""",
    "helper": "from lossnet.plugin import kernel\n@kernel\ndef one(): return 1",
    "holder": """
import numba
from .helper import one
@numba.experimental.jitclass([("value", numba.int64)])
class Holder:
    def __init__(self): self.value = one()
""",
    "unrelated": "ONE = 1",
    "kernels": """
import plug.attribute
from lossnet.plugin import bare_kernel, kernel
from . import built, generated, method, negation, operand, overloaded, stub, unrelated
from .called import one as called_one
from .constant import ONE as IMPORTED
from .holder import Holder
from .middle import through
from .table import TABLE
@kernel
def calls(): return called_one()
@bare_kernel
def inlines(): return through()
@kernel
def reads_constant(): return IMPORTED
@kernel
def reads_attribute(): return plug.attribute.ONE
@kernel
def reads_table(): return TABLE[1_000]
@kernel
def builds_tuple(): return built.Pair(1, 2).a
@kernel
def takes_tuple(pair): return pair.a
@kernel
def uses_intrinsic(): return generated.one()
@kernel
def uses_overload(): return stub.one()
@kernel
def uses_method(): return (5).one()
@kernel
def uses_operator(): return -operand.Box(0)
@kernel
def uses_class(): return Holder().value
def make(number): return kernel(lambda: number)
first_closure, second_closure = make(1), make(1.0)
""",
}
# After these, each kernel but the closures returns 2.
EDITS = {
    **dict.fromkeys(("called", "deep", "constant", "attribute", "helper"), ("1", "2")),
    **dict.fromkeys(("generated", "overloaded", "method", "negation"), (" 1", " 2")),
    **dict.fromkeys(("built", "passed"), ("a b", "b a")),
    "table": ("= 1", "= 2"),
}
PROGRAM = """
import json
from plug import kernels, passed
found = {
    name: each for name, each in vars(kernels).items()
    if hasattr(each, "py_func") and each.__module__ == "plug.kernels"
}
answers = {
    name: each(passed.Pair(1, 2)) if name == "takes_tuple" else each()
    for name, each in found.items()
}
print(json.dumps([answers, [name for name, each in found.items() if each.stats.cache_misses]]))
"""
CLOSURES = {"first_closure": 1, "second_closure": 1}


class Plugin:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "plug/__pycache__"
        (folder / "plug").mkdir()
        for name, text in (FILES | {"__init__": ""}).items():
            (folder / f"plug/{name}.py").write_text(text)

    def edit(self, name, old, new):
        """The file keeps its time, so that only its content can give the edit away."""
        path = self.folder / f"plug/{name}.py"
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def run(self, program=PROGRAM):
        ran = subprocess.run(
            [sys.executable, "-B", "-c", program],
            cwd=self.folder,
            env=os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONHASHSEED": "random"},
            capture_output=True,
            text=True,
            check=False,
        )
        assert ran.returncode == 0, ran.stderr
        return json.loads(ran.stdout)


@pytest.fixture
def plugin(tmp_path):
    return Plugin(tmp_path)


def test_an_edit_to_anything_that_a_kernel_reaches_gives_the_new_answer(plugin):
    answers, compiled = plugin.run()
    assert list(answers.values()) == [1] * 14
    assert compiled == list(answers)
    plugin.edit("unrelated", "1", "2")
    os.utime(plugin.folder / "plug/kernels.py", (0, 0))
    assert plugin.run() == [answers, []]
    plugin.edit("called", *EDITS["called"])
    assert plugin.run() == [answers | {"calls": 2}, ["calls"]]
    files = len(list(plugin.cache.iterdir()))
    for name, edit in EDITS.items():
        plugin.edit(name, *edit)
    assert plugin.run()[0] == dict.fromkeys(answers, 2) | CLOSURES
    assert len(list(plugin.cache.iterdir())) == files


CALL = "from plug.called import one; print(one())"


def test_stale_files_are_removed_and_a_damaged_one_is_replaced(plugin):
    plugin.cache.mkdir()
    for name in ("called.one-2.py311.nbi", "called.one-2.py311.1.nbc", "called.other-9.py311.nbi"):
        (plugin.cache / name).touch()
    assert plugin.run(CALL) == 1
    plugin.edit("called", "@kernel\ndef one(): return 1", "\n\n@kernel\ndef one(): return 3")
    assert plugin.run(CALL) == 3
    (kernel,) = set(plugin.cache.iterdir()) - {plugin.cache / "called.other-9.py311.nbi"}
    assert (plugin.cache / "called.other-9.py311.nbi").exists()
    kernel.write_bytes(kernel.read_bytes()[:100])
    assert plugin.run(CALL) == 3
    assert kernel.stat().st_size > 100


def test_an_upgrade_under_a_running_process_leaves_no_old_code_behind(plugin):
    upgrade = "path = pathlib.Path('plug/deep.py'); path.write_text(path.read_text()[:-1] + '2')"
    start = "import pathlib; from plug.kernels import inlines"
    assert plugin.run(f"{start}; {upgrade}; print(inlines())") == 1
    assert plugin.run(f"{start}; print(inlines())") == 2
