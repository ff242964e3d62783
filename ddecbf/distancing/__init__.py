"""Layer 6: the vector SIR model of Mestres and Cortés (2022), and what they guarantee for its policy."""
