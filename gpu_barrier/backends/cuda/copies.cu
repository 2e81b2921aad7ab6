// The code that printer.py prints copies each member of a state through these functions.

template <class Number>
DEVICE void copy(Number& to, const Number& from) { to = from; }

// The compiler keeps a flag in a predicate register only if it sees that a comparison made the flag.
[[maybe_unused]] DEVICE void copy(bool& to, const bool& from) { to = reinterpret_cast<const char&>(from) != 0; }
