"""What ``optimizer="auto"`` chooses from, and how it chooses."""
