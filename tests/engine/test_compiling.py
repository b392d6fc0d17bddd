"""When kernels are compiled, the cache of their code, and what happens when either fails."""

import errno
import importlib.util
import io
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import cogstats
from cogstats._engine import (
    Series,
    compiler,
    fold,
    for_each,
    is_compiled,
    job,
    jobs,
    kernel,
    set_workers,
)
from cogstats._engine.jobs import has_paid
from cogstats.pixels import measure_spots

X = np.arange(20.0)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes of files")


def run(code, folder, **variables):
    inherited = {key: value for key, value in os.environ.items() if key != "COGSTATS_ENGINE"}
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.fixture
def auto(monkeypatch):
    """The choice of the engine, as a user's new process makes it."""
    monkeypatch.delenv("COGSTATS_ENGINE", raising=False)
    monkeypatch.setattr(jobs, "has_paid", has_paid)
    monkeypatch.setattr(jobs, "_paid", {})
    monkeypatch.setattr(compiler, "_failures", [])
    monkeypatch.setattr(compiler, "_obstacle", cache(compiler._obstacle.__wrapped__))


@pytest.fixture
def restart(auto, monkeypatch, tmp_path):
    """A function that forgets all code in memory, and returns a list of what is compiled next."""
    pytest.importorskip("llvmlite")
    from cogstats._engine import machine_code

    monkeypatch.setenv("COGSTATS_CACHE_DIR", str(tmp_path / "cache"))
    # The folder that stands in for that one. The installation must never get a cache.
    monkeypatch.setattr(machine_code, "__file__", str(tmp_path / "installed" / "machine_code.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    new_linker, compile_ = machine_code._linker.__wrapped__, machine_code._compile

    def forget():
        compiled = []
        monkeypatch.setattr(compiler, "_loops", {})
        monkeypatch.setattr(machine_code, "_linker", cache(new_linker))
        monkeypatch.setattr(
            machine_code, "_compile", lambda text: compiled.append(text) or compile_(text)
        )
        return compiled

    return forget


def compiled_call(formula, *args):
    with job(1, pays_from=1):
        return kernel(formula)(*args)


def doubled(x):
    return 2 * x


def chooses_to_compile(*args):
    with job(*args):
        return is_compiled()


def test_work_adds_up_for_each_kind(restart):
    restart()
    assert [chooses_to_compile(3, "one", 8) for _ in range(4)] == [False, False, True, True]
    assert not chooses_to_compile(3, "other", 8)
    assert chooses_to_compile(8, "large", 8)


def test_faint_hits_count_as_more_work_than_bright_ones(auto):
    def share_paid(level):
        jobs._paid.clear()
        signals = level * np.random.default_rng(1).dirichlet([1, 9, 60, 9, 1], (60, 20))
        cogstats.cog3_both.from_strips(signals, 1).logpdf(0.1)
        return sum(jobs._paid.values())

    assert share_paid(100) < share_paid(np.linspace(12, 60, 20)[:, None]) < share_paid(12)
    assert share_paid(np.nan) == share_paid(12)  # a missing hit must not spoil the count


def test_without_a_threshold_only_faint_stamps_are_much_work(auto):
    def share_paid(*levels):
        jobs._paid.clear()
        measure_spots(np.repeat(levels, 9 * 60 // len(levels)).reshape(-1, 3, 3), noise=1)
        return sum(jobs._paid.values())

    assert 5 * share_paid(9) < share_paid(9, 1) < share_paid(1)


def test_a_job_keeps_its_engine(restart):
    with job(1, "outer", 8):
        assert not chooses_to_compile(100, "inner", 8)
    with job(7, "outer", 8):
        assert chooses_to_compile(1, "inner", 8)


@pytest.mark.parametrize("engine", ["numpy"], indirect=True)
def test_the_variable_pins_the_engine(auto, engine):
    assert not chooses_to_compile(1e9, "large", 1)


@pytest.mark.parametrize("name", ["compiled", "numba"])
def test_either_name_compiles_a_small_call(restart, monkeypatch, name):
    monkeypatch.setenv("COGSTATS_ENGINE", name)
    assert chooses_to_compile(1, "small", 1e9)


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("COGSTATS_ENGINE", "fortran")
    with pytest.raises(ValueError, match="auto, numpy or compiled"):
        cogstats.cog2.pdf([0, 1], 1, 9, 1, 1, 1, 1)


@pytest.mark.parametrize("name", ["compiled", "numba"])
def test_a_missing_compiler_is_named(auto, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    assert not chooses_to_compile(1, "large", 1)
    monkeypatch.setenv("COGSTATS_ENGINE", name)
    with pytest.raises(ImportError, match=f"={name} needs llvmlite: pip install llvmlite$"):
        job(1)


@pytest.mark.parametrize("value", ["0", "", "no"])
def test_only_a_nonzero_number_disables_compiling(restart, monkeypatch, value):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", value)
    assert chooses_to_compile(1, "large", 1)


def test_disabled_compiling_is_named(restart, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert not chooses_to_compile(1, "large", 1)
    monkeypatch.setenv("COGSTATS_ENGINE", "compiled")
    with pytest.raises(ImportError, match="NUMBA_DISABLE_JIT"):
        job(1)


def assert_numpy_stands_in(cause):
    with pytest.warns(RuntimeWarning, match=f"NumPy does its work.*{cause}") as caught:
        results = [compiled_call(formula, X) for formula in (doubled, doubled, lambda x: x + x)]
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert (np.array(results) == 2 * X).all()


def test_an_llvmlite_that_fails_to_import(auto, monkeypatch, tmp_path):
    (tmp_path / "llvmlite.py").write_text("raise OSError('built for another system')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "llvmlite", raising=False)
    assert_numpy_stands_in("built for another system")


def test_an_old_llvmlite_is_named(restart, monkeypatch):
    monkeypatch.setattr("llvmlite.binding.llvm_version_info", (15, 0, 7))
    assert_numpy_stands_in("older than 0.45")


def test_a_system_that_forbids_compiled_code(restart, monkeypatch):
    def refuse():
        raise OSError(errno.EACCES, "cannot allocate executable memory")

    compiled = restart()
    monkeypatch.setattr("llvmlite.binding.check_jit_execution", refuse)
    assert_numpy_stands_in("executable memory")
    monkeypatch.setenv("COGSTATS_ENGINE", "compiled")
    with pytest.raises(OSError, match="executable memory"):
        job(1)
    assert not compiled


@pytest.mark.parametrize("part", ["binding.create_pass_builder", "ir.IRBuilder"])
def test_an_llvmlite_that_lacks_a_part(restart, monkeypatch, part):
    restart()
    monkeypatch.delattr(f"llvmlite.{part}")
    assert_numpy_stands_in(part.split(".")[1])
    monkeypatch.setenv("COGSTATS_ENGINE", "compiled")
    with pytest.raises(AttributeError):
        compiled_call(doubled, X)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"NUMBA_CPU_NAME": "generic"}, {"cpu": "generic", "features": ""}),
        ({"NUMBA_CPU_NAME": "k8", "NUMBA_CPU_FEATURES": "-fma"}, {"cpu": "k8", "features": "-fma"}),
    ],
)
def test_the_processor_can_be_chosen(restart, monkeypatch, variables, expected):
    from cogstats._engine import machine_code

    monkeypatch.setattr(os, "environ", variables)
    assert machine_code._processor.__wrapped__() == expected


def test_numba_is_never_imported(tmp_path):
    pytest.importorskip("llvmlite")
    (tmp_path / "numba.py").touch()  # so that an import would succeed
    code = """if True:
        import sys, cogstats
        cogstats.cog2.pdf([0, 1], 1, 9, 1, 1, 1, 1)
        print('llvmlite' in sys.modules, 'numba' in sys.modules)
    """
    assert run(code, tmp_path, COGSTATS_ENGINE="compiled") == ["True", "False"]


def test_an_interrupted_import_leaves_llvmlite_whole(tmp_path):
    pytest.importorskip("llvmlite")
    code = """if True:
        import contextlib, sys, cogstats
        class CtrlC:
            def find_spec(name, *_):
                if name == 'llvmlite.binding.analysis':
                    sys.meta_path.remove(CtrlC)
                    raise KeyboardInterrupt
        sys.meta_path.insert(0, CtrlC)
        for _ in range(2):
            with contextlib.suppress(KeyboardInterrupt):
                print(cogstats.cog2.pdf([0, 1], 1, 9, 1, 1, 1, 1).size)
        print(hasattr(sys.modules['llvmlite.binding'], 'newpassmanagers'))  # Numba needs it
    """
    assert run(code, tmp_path, COGSTATS_ENGINE="compiled") == ["2", "True"]


@pytest.mark.skipif(not importlib.util.find_spec("numba"), reason="needs Numba")
def test_a_users_njit_works_between_our_kernels(tmp_path):
    code = """if True:
        import cogstats, numpy as np
        law, x = cogstats.cog2(1, 9, 1, 1, 1, 1), np.arange(2.0)
        print(law.pdf([0, 1])[0] > 0)
        import numba
        print(numba.njit(lambda x: x[0] < x[1])(x), law.cdf([0, 1])[0].round(6))
        print(numba.njit(lambda x: x.size)(x))
    """
    found = run(code, tmp_path, COGSTATS_ENGINE="compiled", COGSTATS_CACHE_DIR=str(tmp_path))
    assert found == ["True", "True", "0.5", "2"]


def test_the_cache_is_used(restart):
    for expected in 1, 0:
        compiled = restart()
        assert (compiled_call(doubled, X) == 2 * X).all()
        assert len(compiled) == expected


def test_numbas_cache_folder_comes_second(restart, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    for expected in ["cache"], ["cache", "numba"]:
        restart()
        compiled_call(doubled, X)
        assert sorted(path.parts[-3] for path in tmp_path.glob("*/cogstats/*")) == expected
        monkeypatch.setenv("COGSTATS_CACHE_DIR", "")


@pytest.mark.parametrize("disk", ["has room", "is full"])
def test_an_upgrade_never_gets_the_old_formula(restart, monkeypatch, tmp_path, disk):
    def install(factor):
        (tmp_path / "module.py").write_text(f"def formula(x): return {factor} * x")

    def imported():
        return runpy.run_path(tmp_path / "module.py")["formula"]

    class FullDisk(io.FileIO):
        def write(self, content):
            super().write(content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")

    install(2)
    old = imported()
    install(3)
    restart()
    assert compiled_call(old, X)[1] == 2
    if disk == "is full":
        monkeypatch.setattr("cogstats._engine.machine_code.open", FullDisk, raising=False)
    for _ in range(2):
        restart()
        assert compiled_call(imported(), X)[1] == 3


@pytest.mark.parametrize("kept", [0, 10, -1])
def test_a_truncated_file_is_repaired(restart, tmp_path, kept):
    restart()
    compiled_call(doubled, X)
    (path,) = (tmp_path / "cache" / "cogstats").iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    for expected in 1, 0:
        compiled = restart()
        assert (compiled_call(doubled, X) == 2 * X).all()
        assert len(compiled) == expected


def give_away(path):
    if os.geteuid():
        pytest.skip("only the superuser can give a file away")
    os.lchown(path, 12345, -1)


def link_of_another_user(path):
    path.symlink_to(path.rename(path.parent.parent / "moved"))
    give_away(path)


EXPOSURES = {
    "another owner": give_away,
    "the group can write": lambda path: path.chmod(0o720),
    "all can write": lambda path: path.chmod(0o702),
}


@posix_only
@pytest.mark.parametrize("exposure", EXPOSURES)
def test_a_file_that_others_can_write_is_replaced(restart, tmp_path, exposure):
    restart()
    compiled_call(doubled, X)
    (path,) = (tmp_path / "cache" / "cogstats").iterdir()
    EXPOSURES[exposure](path)
    for expected in 1, 0:
        compiled = restart()
        assert (compiled_call(doubled, X) == 2 * X).all()
        assert len(compiled) == expected


@posix_only
@pytest.mark.parametrize(
    "expose", [*EXPOSURES.values(), link_of_another_user], ids=[*EXPOSURES, "another's link"]
)
def test_a_folder_that_others_can_write_is_passed_over(restart, tmp_path, expose):
    restart()
    compiled_call(doubled, X)
    expose(tmp_path / "cache" / "cogstats")
    compiled = restart()
    compiled_call(doubled, X), compiled_call(lambda x: x + 1, X)
    assert len(compiled) == 2
    assert len(list(tmp_path.glob("cache/cogstats/*"))) == 1
    assert len(list(tmp_path.glob("home/cogstats/*"))) == 2
    assert not (tmp_path / "installed").exists()


@posix_only
def test_the_cache_is_private_whatever_the_umask(restart, tmp_path):
    restart()
    umask = os.umask(0)
    try:
        compiled_call(doubled, X)
    finally:
        os.umask(umask)
    folder = tmp_path / "cache" / "cogstats"
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]


def test_threads_compile_a_loop_once(restart, monkeypatch):
    compiled, traces = restart(), []
    monkeypatch.setattr("cogstats._engine.machine_code._cache_folder", lambda: None)

    @kernel
    def slow_to_trace(x):
        traces.append(time.sleep(0.05))
        return 2 * x

    with job(1, pays_from=1), set_workers(4):
        for_each(slow_to_trace, [X] * 4)
    assert len(traces) == len(compiled) == 1


def test_series_of_all_lengths_share_their_code(restart):
    def total(series):
        return fold(np.add, 0.0, series)

    compiled = restart()
    assert [compiled_call(total, Series([X] * n))[1] for n in (3, 129)] == [3, 129]
    assert len(compiled) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_while_another_thread_compiles(restart):
    restart()
    has_begun = threading.Event()

    def slow_to_trace(x):
        has_begun.set()
        time.sleep(0.2)
        return x + 1

    thread = threading.Thread(target=compiled_call, args=(slow_to_trace, X))
    thread.start()
    has_begun.wait()
    if not (child := os.fork()):
        status = 1
        try:
            signal.alarm(20)
            status = int(compiled_call(doubled, X)[1] != 2)
        finally:
            os._exit(status)
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


def test_a_script_compiles_late_and_needs_no_cache(tmp_path):
    pytest.importorskip("llvmlite")
    package = tmp_path / "cogstats"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cogstats.__file__).parent, package, ignore=ignored)
    (package / ".#x.py").symlink_to("an editor's lock")
    # A file in the place of each folder stops even the superuser from writing there.
    blocked = tmp_path / "blocked"
    blocked.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "COGSTATS_CACHE_DIR"], str(blocked))
    code = """if True:
        import sys, numpy as np, cogstats
        law = cogstats.cog5.from_strips([2, 9, 80, 9, 2], 4)
        law.pdf(np.zeros(10_000)), law.ppf(0.3), law.var()
        print('llvmlite' in sys.modules)
        with cogstats._engine.job(1, pays_from=1):
            print(law.pdf([0, 1])[0].round(6), len(cogstats._engine.compiler._loops) > 0)
    """
    expected = cogstats.cog5.from_strips([2, 9, 80, 9, 2], 4).pdf(0).round(6)
    assert run(code, tmp_path, **nowhere) == ["False", str(expected), "True"]
