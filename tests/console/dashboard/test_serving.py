"""The dashboard's process: whom it lets in, and when it ends."""

import contextlib
import http.client
import os
import re
import signal
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest

from flockstep.common.errors import InputError
from flockstep.console.dashboard import serving

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def served(folder, host="127.0.0.1", port=0):
    """Of a coordinator that does not answer yet."""
    return serving(f"ipc://{folder}/none", keys=None, insecure=False, host=host, port=port)


def get(url, path="/?{query}", **headers):
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", parts.port, timeout=90)) as connection:
        connection.request("GET", path.format(query=parts.query), headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


def dashboards(parent):
    return [child for child in parent.children() if "flockstep.console.dashboard" in child.cmdline()]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BOKEH_RESOURCES", "cdn")
        with served(tmp_path_factory.mktemp("d")) as address:
            yield address


@pytest.fixture(scope="module")
def answer(url):
    return get(url, Host="localhost:8080")


@pytest.mark.slow
def test_the_page_takes_its_scripts_from_itself(url, answer):
    status, page, headers = answer
    assert status == 200 and url.startswith("http://127.0.0.1:")
    scripts = [part.split('"')[0] for part in page.split(' src="')[1:]]
    assert len(scripts) == 2 and all(script.startswith("/static/js/") for script in scripts)
    assert [get(url, script)[0] for script in scripts] == [200, 200]
    assert headers["Content-Security-Policy"].startswith("default-src 'self';")
    assert headers["Referrer-Policy"] == "no-referrer"


@pytest.mark.parametrize("query", ["", "token=", "token=wrong", "token=%C3%A9%FF", "{query}x"])
@pytest.mark.parametrize(("path", "headers"), [("/", {}), ("/ws", UPGRADE), ("/autoload.js", {})])
def test_the_token_is_needed(url, path, headers, query):
    status, words, _ = get(url, f"{path}?{query}", **headers)
    assert status == 403 and "token" in words


@pytest.mark.parametrize("host", ["127.0.0.1:9", "localhost:8080", "LOCALHOST", "[::1]:9"])
def test_a_forwarded_port_may_have_another_number(url, answer, host):
    session = {"Sec-WebSocket-Protocol": "bokeh, " + re.search(r'"token":"([^"]+)"', answer[1])[1]}
    assert get(url, "/ws?{query}", Host=host, Origin=f"http://{host}", **UPGRADE, **session)[0] == 101


@pytest.mark.parametrize("host", ["other.example", "localhost.other.example:80", "192.0.2.1"])
def test_a_foreign_host_is_refused(url, host):
    assert get(url, Host=host)[0] == 403
    assert get(url, "/ws?{query}", Host=host, Origin=f"http://{host}", **UPGRADE)[0] == 403


@pytest.mark.parametrize("origin", ["http://other.example", "http://127.0.0.1:9", "null"])
def test_another_origin_is_refused(url, origin):
    assert get(url, Origin=origin)[0] == 403
    assert get(url, "/ws?{query}", Origin=origin, **UPGRADE)[0] == 403


def test_other_processes_cannot_read_the_token(url):
    (process,) = dashboards(psutil.Process())
    assert url.split("token=")[1] not in f"{process.cmdline()} {process.environ()}"


def test_all_interfaces_are_printed_as_loopback_and_the_process_ends_on_exit(tmp_path):
    before = dashboards(psutil.Process())
    with served(tmp_path, "0.0.0.0") as address:
        assert address.startswith("http://127.0.0.1:")
        assert len(dashboards(psutil.Process())) == len(before) + 1
    assert dashboards(psutil.Process()) == before


def test_a_port_in_use_is_bad_input(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"--dashboard: port {port} is in use. Choose another"):
            served(tmp_path, port=port).__enter__()


def test_a_missing_extra_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(InputError, match=r"pip install 'flockstep\[dashboard\]'"):
        served(tmp_path).__enter__()


@pytest.mark.slow
def test_it_outlives_ctrl_c_but_not_its_parent_and_prints_nothing(tmp_path, until):
    script = f"""if True:
        import signal, sys
        from flockstep.console.dashboard import serving
        signal.signal(signal.SIGINT, lambda *_: None)
        with serving("ipc://{tmp_path}/none", keys=None, insecure=False, host="127.0.0.1", port=0) as url:
            print(url, flush=True)
            sys.stdin.read()
    """
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-c", script], text=True, start_new_session=True, **pipes
    ) as parent:
        address = parent.stdout.readline().strip()
        (child,) = dashboards(psutil.Process(parent.pid))
        os.killpg(parent.pid, signal.SIGINT)
        assert get(address, "/")[0] == 403
        parent.kill()
        # The child shares this pipe, so it closes only when both have gone.
        assert parent.stderr.read() == ""
    with contextlib.suppress(psutil.NoSuchProcess):
        until(lambda: child.status() == psutil.STATUS_ZOMBIE)
