"""The recurrent network, and the optimisation of its encodings."""
