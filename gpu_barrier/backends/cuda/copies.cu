// How printed code copies the members of a state.

template <class Number>
DEVICE void copy(Number& to, const Number& from) { to = from; }

// The compiler keeps a flag in a predicate only if it has seen it made by a comparison.
[[maybe_unused]] DEVICE void copy(bool& to, const bool& from) { to = reinterpret_cast<const char&>(from) != 0; }
