"""The compiled CPU backend of the `fast` extra: traces printed as LLVM vector code, with a path in each
lane."""
