import pytest

from tests.control.plugins.host import Host
from tody.errors import TodyError

PLUGIN = """from tody.plugins import Parameters, Plugin
class Mine(Plugin):
    class Parameters(Parameters):
        gain: float = 1
    columns = {"value": float}
    def process_frame(self, frame):
        frame.record(value=self.parameters.gain)  # in µV
"""
SECOND = "class Other(Mine):\n    def process_frame(self, frame): frame.record(value=-1)\n"


def recorded(keys):
    with Host(keys) as host:
        host.process()
    return host.rows[0][1]["value"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_from_a_file_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "my plugin.py").write_text(PLUGIN, encoding, newline="\r\n")
    assert recorded(f"file = '{tmp_path}/my plugin.py'\nparameters.gain = 2.5") == 2.5


def test_one_of_several_classes_with_an_import_from_beside_it(tmp_path):
    (tmp_path / "lab_base.py").write_text(PLUGIN)
    (tmp_path / "p.py").write_text("from lab_base import Mine\n" + SECOND)
    assert recorded(f"file = '{tmp_path}/p.py'") == -1
    assert recorded(f"file = '{tmp_path}/p.py'\nclass_name = 'Mine'") == 1


def test_from_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_installed.py").write_text(PLUGIN)
    package = tmp_path / "lab-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[tody.plugins]\ngain = lab_installed:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert recorded("entry_point = 'gain'") == 1
    with pytest.raises(TodyError, match="Did you mean 'gain'"):
        Host("entry_point = 'gian'")


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (None, "", "does not exist"),
        ("x = 1\ndef f(:\n", "", r"SyntaxError.*p.py, line 2"),
        ("\nimport no_such_package", "", r"ModuleNotFoundError.*p.py, line 2"),
        ("raise SystemExit", "", r"SystemExit.*p.py, line 1"),
        ("from tody.plugins import Plugin", "", "no class with process_frame"),
        (PLUGIN + SECOND, "", "class_name: .* Mine, Other"),
        (PLUGIN, "parameters.gian = 1", "nearest valid one is gain"),
        (PLUGIN, "parameters.gain = 'high'", "parameters: gain: .* valid number"),
        (PLUGIN.replace(" = 1", ""), "", "gain: Field required"),
        (PLUGIN.replace("(Parameters)", ""), "", "must derive from"),
        (PLUGIN.replace('"value"', '"pulse"'), "", "rename column 'pulse'"),
        (PLUGIN.replace('": float', '": str'), "", "must hold numbers"),
        (PLUGIN.replace('{"value": float}', '["value"]'), "", "not understood"),
        (PLUGIN.replace('"value": float', 'f"c{n}": int for n in range(501)'), "", "over 500"),
    ],
)
def test_a_plugin_that_cannot_work_is_refused_at_once(tmp_path, source, keys, message):
    if source:
        (tmp_path / "p.py").write_text(source)
    with pytest.raises(TodyError, match=message):
        Host(f"file = '{tmp_path}/p.py'\n{keys}")
