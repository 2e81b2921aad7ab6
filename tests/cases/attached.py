"""This module reads a file as a case does when one of its keys names that file."""

from gpu_barrier.cases import attachments


def inlined(folder, key, content):
    """Save `content` as a file, and return the text that takes the place of its name as the key's value."""
    (folder / "file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return attachments.inline(key, "file.csv", folder)
