"""Say which chapter is running, and encrypt the connection to its kernel, which else complains."""

import zmq
from jupyter_client.manager import KernelManager
from sphinx.application import Sphinx


def setup(app: Sphinx) -> dict[str, bool]:
    if zmq.has("curve") and hasattr(KernelManager, "transport_encryption"):
        # MyST-NB makes the kernel managers, and offers no way to configure them.
        KernelManager.transport_encryption.default_value = "auto"
        KernelManager.transport_encryption.default = lambda manager=None: "auto"

    def announce(app: Sphinx, page: str, source: list[str]) -> None:
        if source[0].startswith("---\njupytext"):
            print(f"Running {page}", flush=True)

    app.connect("source-read", announce)
    return {"parallel_read_safe": True}
