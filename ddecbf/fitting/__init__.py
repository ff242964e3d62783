"""Layer 5: from counts to a scenario, and from that to a policy."""
