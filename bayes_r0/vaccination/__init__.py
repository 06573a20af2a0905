"""What a vaccination programme does to a fitted model."""
