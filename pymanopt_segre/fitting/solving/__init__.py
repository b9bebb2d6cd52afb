"""From no point to a minimum: a solver for each kind of loss, and their starts."""
