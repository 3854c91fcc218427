"""What keeps the building warm and the compressor whole, whatever fails above it."""
