"""`lossnet app` where it is installed, and where its extra is not."""

import subprocess
import sys
import zipfile


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "shiny", None)
    ran = cli("app")
    assert (ran.status, ran.out) == (2, "")
    assert 'pip install ".[app]"' in ran.err


def test_a_bad_network_is_refused_before_anything_is_served(cli):
    assert cli("app", "missing.toml").err == cli("evaluate", "missing.toml").err


def test_the_wheel_holds_all_that_the_page_needs(pytestconfig, tmp_path):
    build = sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path
    subprocess.run(build, cwd=pytestconfig.rootpath, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    source = pytestconfig.rootpath / "framework"
    files = (x for x in (source / "lossnet/app").rglob("*.*") if "__pycache__" not in x.parts)
    wanted = {file.relative_to(source).as_posix() for file in files}
    assert {"lossnet/app/static/app.js", "lossnet/app/examples/wards.toml"} <= wanted
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())
