"""What tuned settings must hold to, besides reaching the target."""
