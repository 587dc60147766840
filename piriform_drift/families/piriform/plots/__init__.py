"""The paper's figures, and their panels."""
