"""This package has what all engines share for risks: the bumps to make, and the fields to fill."""
