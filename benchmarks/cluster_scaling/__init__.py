"""What more workers buy, on a simulated clock."""
