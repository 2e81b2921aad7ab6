"""Reads a file as a case would that names it."""

from gpu_barrier.cases import attachments


def inlined(folder, key, content):
    (folder / "file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return attachments.inline(key, "file.csv", folder)
