"""From a path program to its derivatives. Each stage rewrites the trace: `lean`, `smooth` and `reverse`."""
