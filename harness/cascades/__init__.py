"""Several models behind one gate: a policy that is planned, frozen, and certified as one model. Private."""
