"""What the delay costs: the prediction error, Lipschitz constants and inflated safe sets."""
