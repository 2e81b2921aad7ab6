"""The `fast` extra's CPU backend compiles traces to LLVM vector code, with a path in each lane."""
