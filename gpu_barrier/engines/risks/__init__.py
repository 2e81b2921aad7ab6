"""What every engine's risks share: the inputs, how they are bumped, and the fields of the result."""
