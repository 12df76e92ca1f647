"""scripts/check-includes finds each kind of fault that is planted in a small checkout."""

import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.service

CHECKER = Path(__file__).resolve().parents[2] / "scripts/check-includes"
SOUND = {
    "dataplane/daemon/settings.h": '#include "openflow/text/syntax.h"\n#include "ports/workers/port.h"',
    "dataplane/bench/plan.h": "#include <rte_mbuf.h>",
    "dataplane/openflow/text/syntax.h": '#include "lib/channel/wire.h"\n#include "tables/flow.h"',
    "dataplane/ports/workers/port.h": '#include "pipeline/packet.h"',
    "dataplane/pipeline/packet.h": '#include "tables/flow.h"',
    "dataplane/tables/flow.c": '#include "flow.h"\n#include "group.h"',
    "dataplane/tables/flow.h": '#include "knit/util.h"',
    "dataplane/tables/group.h": '#include "meter.h"',
    "dataplane/tables/meter.h": '#include "generated.h"',
    "agents/knitctl/main.c": '#include "doctor/doctor.h"',
    "agents/knitctl/print.h": "",
    "agents/knitctl/doctor/doctor.h": '#include "knitctl/print.h"',
    "agents/lib/channel/channel.h": '#include "wire.h"',
    "agents/lib/channel/wire.h": "#include <stdint.h>",
    "include/knit/util.h": "",
    "scripts/knit/bench.py": "from knit.benchmarks.__main__ import main",
    "scripts/knit/demo.py": "from knit.lab.healing_demo import main",
    "scripts/knit/benchmarks/rate.py": "from knit.lab import Lab",
    "scripts/knit/lab/lab.py": "from knit import home\nfrom . import switch\nimport soak",
}


@pytest.fixture
def check(tmp_path):
    def run(planted):
        for name, text in (SOUND | planted).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        result = subprocess.run([CHECKER, tmp_path], capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (1 if result.stdout else 0, "")
        return result.stdout.splitlines()

    return run


def test_a_sound_checkout_passes(check):
    assert check({}) == []


@pytest.mark.parametrize(
    "file, text, message",
    [
        ("dataplane/tables/x.c", '#include "pipeline/packet.h"', "pipeline/ is above dataplane/tables/"),
        ("dataplane/tables/x.c", '# include "../pipeline/packet.h"', "which points up"),
        ("dataplane/tables/x.c", "#include <pipeline/packet.h>", "which points up"),
        ("dataplane/ports/drivers/x.h", '#include "ports/workers/port.h"', "which points up"),
        ("agents/node/x.c", '#include "tables/flow.h"', "which points up"),
        ("agents/lib/x.c", '#include "channel/wire.h"', "which points up"),
        ("include/knit/x.h", '#include "lib/channel/wire.h"', "which points up"),
        ("dataplane/bench/x.c", '#include "daemon/settings.h"', "may not include each other"),
        ("dataplane/daemon/x.c", '#include "bench/plan.h"', "may not include each other"),
        ("dataplane/openflow/text/x.c", '#include "ports/workers/port.h"', "connections or the datapath"),
        ("dataplane/openflow/codec/x.c", '#include "pipeline/packet.h"', "connections or the datapath"),
        ("dataplane/openflow/codec/x.c", '#include "lib/channel/channel.h"', "connections or the datapath"),
        ("agents/protocols/bfd/x.c", "#include <rte_mbuf.h>", "only dataplane/ may use DPDK"),
        ("include/knit/x.h", "#include <dpdk/rte_ether.h>", "only dataplane/ may use DPDK"),
        ("scripts/knit/apps/x.py", "from knit.lab.namespace import run", "imports knit.lab, which points up"),
        ("scripts/knit/plan/x.py", "from .. import soak", "imports knit.soak, which points up"),
        ("scripts/knit/x.py", "def f(): from knit import demo, home", "imports knit.demo, which points up"),
        ("scripts/knit/lab/x.py", "import knit.benchmarks.rate", "imports knit.benchmarks, which points up"),
        ("scripts/knit/x.py", "import", "invalid syntax"),
    ],
)
def test_a_forbidden_line_is_named(check, file, text, message):
    [fault] = check({file: "\n\n" + text})
    assert fault.startswith(f"{file}:3: ") and message in fault


@pytest.mark.parametrize(
    "file, message",
    [
        ("dataplane/x.c", "no C file may lie loose in dataplane/"),
        ("agents/x.h", "no C file may lie loose in agents/"),
        ("dataplane/misc/x.c", "dataplane/misc/ is not in the order of folders"),
        ("dataplane/tables/misc/x.c", "dataplane/tables/misc/ is not in the order of folders"),
    ],
)
def test_a_file_out_of_place_is_named(check, file, message):
    [fault] = check({file: '#include "knit/util.h"'})
    assert fault.startswith(f"{file}:1: {message}")


def test_a_header_of_the_tests_may_not_be_included(check):
    [fault] = check({"tests/unit/rig.h": "", "dataplane/base/x.c": '#include "../../tests/unit/rig.h"'})
    assert fault == "dataplane/base/x.c:1: includes tests/unit/rig.h, which is outside the order of folders"


def test_a_cycle_through_c_files_is_shown_once_with_each_step(check):
    assert check({"dataplane/tables/meter.c": '#include "meter.h"\n#include "flow.h"'}) == [
        "dataplane/tables/flow.c:2: includes dataplane/tables/group.h, which starts a cycle between modules:",
        "    dataplane/tables/group.h:1: includes dataplane/tables/meter.h",
        "    dataplane/tables/meter.c:2: includes dataplane/tables/flow.h",
    ]


def test_a_folder_that_is_no_checkout_is_refused(tmp_path):
    result = subprocess.run([CHECKER, tmp_path], capture_output=True, text=True)
    assert result.returncode == 2 and "is not a checkout of Knit" in result.stderr
