"""The values of `solver.method`."""

# In the order of the kernel's `Method`.
JITCDDE, DORMAND_PRINCE, ESDIRK = METHODS = ("jitcdde", "dormand-prince", "esdirk")
ORDERS = {JITCDDE: 3, DORMAND_PRINCE: 5, ESDIRK: 4}
