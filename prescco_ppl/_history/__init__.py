"""What a patient's earlier visits foretell of the next."""
