"""The process that holds one R. It answers requests from `r_bridge.session` until its input ends."""

import os
import pickle
import sys
from importlib import resources
from typing import Any

from pyteh.errors import EngineError, InputError


def serve() -> None:
    # The pipes carry pickles. Whatever R reads or prints must go elsewhere.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    from rpy2 import rinterface

    rinterface.initr()
    from r_bridge.convert import from_r, to_r

    for script in resources.files("r_bridge").joinpath("R/engine").iterdir():
        if script.name.endswith(".R"):
            rinterface.evalr(script.read_text("utf-8"))
    run = rinterface.globalenv["evaluate_request"]

    def answer(code: str, variables: dict[str, Any]) -> tuple[Any, Exception | None, list[str]]:
        try:
            reply = from_r(run(to_r(code), to_r(variables)))
        except InputError as error:
            return None, error, []
        failure = None if reply["error"] is None else EngineError(f"R said: {reply['error'][0]}")
        return reply["value"], failure, list(reply["warnings"])

    while requests.peek(1):
        pickle.dump(answer(*pickle.load(requests)), replies)
        replies.flush()


if __name__ == "__main__":
    serve()
