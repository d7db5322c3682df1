"""A real Debian under QEMU."""
