"""The values of `solver.method`."""

# In the order of the kernel's `Method`.
JITCDDE, DORMAND_PRINCE, ESDIRK = METHODS = ("jitcdde", "dormand-prince", "esdirk")
